// microsocks as a SOCKS5 proxy on loopback.
import { LOOPBACK, startPeer } from './peer-process.js';
import { findProgram } from './programs.js';

/** With `login` it admits only that user. Adds `place`, its host and port, to the peer. */
export async function startMicrosocks(login) {
  const program = findProgram('microsocks', { debianPackage: 'microsocks', setting: 'FINWIRE_MICROSOCKS' });
  const user = login ? ['-u', login.username, '-P', login.password] : [];
  const peer = await startPeer(program, {
    // It prints nothing when it starts.
    ready: /^/,
    configure: ({ port }) => ({ args: ['-i', LOOPBACK, '-p', String(port), ...user] }),
  });
  return { ...peer, place: `${LOOPBACK}:${peer.port}` };
}
