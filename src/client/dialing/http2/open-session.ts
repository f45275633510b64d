// Opens an HTTP/2 session whose server takes extended CONNECT (RFC 8441, section 3).
import type { ClientHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { HandshakeError } from '../../../common/errors.js';
import { defer } from '../../../common/promises.js';
import type { SocketTransport } from '../../../io/socket-transport.js';
import { discardingListener } from '../../../io/transport.js';
import type { Attempt } from '../attempt.js';
import { connectFailure, hungUp } from '../exchange.js';
import type { Target } from '../target.js';
import { guardSession } from './node-faults.js';

/** What a server may send ahead on one stream. The default of 64 KiB would allow only that for each round trip. */
const STREAM_WINDOW_BYTES = 1024 * 1024;
/** Node renews this window as bytes arrive, so a stalled stream uses none of it up. */
const SESSION_WINDOW_BYTES = 16 * 1024 * 1024;
/**
 * Node counts the unsent bytes of stalled streams toward `maxSessionMemory`, and resets new streams beyond it. Each
 * connection's `maxBufferedBytes` bounds those bytes already.
 */
const SESSION_MEGABYTES = 4000;
/** What a field adds to the size of a header list (RFC 9113, 6.5.2). */
const FIELD_OVERHEAD_BYTES = 32;

/** `transport` may still be connecting. Its socket is the session's from here on. */
export async function openSession(
  attempt: Attempt,
  transport: SocketTransport,
  target: Target,
): Promise<ClientHttp2Session> {
  const { peerName } = attempt;
  const socket = await takeSocket(attempt, transport, target);
  // Not imported, so that only those who use node:http2 load it.
  const session = process.getBuiltinModule('node:http2').connect('http://localhost', {
    createConnection: () => socket,
    settings: { enablePush: false, initialWindowSize: STREAM_WINDOW_BYTES },
    maxSessionMemory: SESSION_MEGABYTES,
    maxHeaderListPairs: Math.max(128, Math.ceil(attempt.maxHeaderBytes / FIELD_OVERHEAD_BYTES)),
  });
  guardSession(session);
  const enabled = defer();
  let hasSettings = false;
  session
    .on('error', (error: NodeJS.ErrnoException) => {
      const isForeign = !hasSettings && error.code === 'ERR_HTTP2_ERROR';
      enabled.reject(isForeign ? unsupported(peerName, 'HTTP/2') : connectFailure(peerName, error));
    })
    .on('close', () => enabled.reject(hungUp(peerName)))
    .on('remoteSettings', ({ enableConnectProtocol }) => {
      if (enableConnectProtocol) enabled.resolve();
      else if (!hasSettings && !session.destroyed) {
        // The setting may follow in a frame of its own, which then comes before the answer to a ping.
        session.ping((error) => {
          if (error) return;
          if (session.remoteSettings.enableConnectProtocol) enabled.resolve();
          else
            enabled.reject(unsupported(peerName, 'WebSocket over HTTP/2 (SETTINGS_ENABLE_CONNECT_PROTOCOL)'));
        });
      }
      hasSettings = true;
    });
  await attempt.wait(enabled.promise);
  if (session.destroyed) throw hungUp(peerName);
  session.setLocalWindowSize(SESSION_WINDOW_BYTES);
  return session;
}

/** Waits until the socket has connected, and gives it back what was read too early. */
async function takeSocket(
  attempt: Attempt,
  transport: SocketTransport,
  { isSecure }: Target,
): Promise<Socket> {
  const { peerName } = attempt;
  const socket = transport.socket as TLSSocket;
  const connected = defer();
  const early: Buffer[] = [];
  transport.pause();
  transport.listener = {
    ...discardingListener,
    // A server sends its SETTINGS unasked, so they may have come with a proxy's reply or the end of TLS's handshake.
    onData({ bytes }, start, end) {
      early.push(Buffer.from(bytes.subarray(start, end)));
      return end;
    },
    onPeerEnd: () => connected.reject(hungUp(peerName)),
    onClose: (cause) => connected.reject(connectFailure(peerName, cause)),
  };
  if (isSecure || socket.connecting) {
    socket.once(isSecure ? 'secureConnect' : 'connect', connected.resolve);
    await attempt.wait(connected.promise);
  }
  if (isSecure && socket.alpnProtocol !== 'h2') throw unsupported(peerName, 'HTTP/2 (ALPN "h2")');
  if (transport.hasPeerEnded || socket.destroyed) throw hungUp(peerName);
  transport.resume();
  transport.detach().pause().unshift(Buffer.concat(early));
  // Node notices the end of a session only when its socket closes.
  socket.allowHalfOpen = false;
  // Reads again, without the flow that would drop those bytes.
  socket.read(0);
  return socket;
}

function unsupported(peerName: string, what: string): HandshakeError {
  const message = `Cannot connect to ${peerName}: it does not offer ${what}. Try without http2`;
  return new HandshakeError('ERR_HANDSHAKE_INVALID', message, { status: 0, headers: Object.create(null) });
}
