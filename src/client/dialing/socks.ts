// Opens a tunnel through a SOCKS5 proxy.
import { lookup as dnsLookup, type LookupAddress } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { HandshakeError, invalidArgument, wrapError } from '../../common/errors.js';
import { defer, ignore } from '../../common/promises.js';
import type { SocketTransport } from '../../io/socket-transport.js';
import { discardingListener } from '../../io/transport.js';
import { MAX_FIELD_BYTES, type SocksFailure, SocksHandshake, type SocksStep } from '../../protocol/socks5.js';
import type { DialOptions } from '../api.js';
import type { Attempt } from './attempt.js';
import type { ProxyDestination } from './destination.js';
import { dial, hardenLookup } from './dial.js';
import { connectFailure, hungUp, invalidAnswer } from './exchange.js';
import type { Target } from './target.js';

/** Asks for each of the target's addresses in turn, as the proxy may not reach all families. */
export async function openSocksTunnel(
  attempt: Attempt,
  proxy: ProxyDestination,
  target: Target,
  options: DialOptions,
): Promise<SocketTransport> {
  const name = `the proxy ${proxy.target.authority}`;
  const failures: SocksFailure[] = [];
  for (const host of await hostsFor(attempt, proxy, target, options)) {
    const transport = dial(proxy, options);
    attempt.use(transport, name);
    const failure = await negotiate(
      attempt,
      transport,
      new SocksHandshake(host, target.port, proxy.credentials),
    );
    if (failure === null) return transport;
    transport.destroy();
    failures.unshift(failure);
    if (failure.status === 0 || failure.status === 407) break;
  }
  // One address that may work later makes the whole worth another try.
  const { status, reason } = failures.find((failure) => failure.status > 501) ?? failures[0];
  if (status === 0) throw invalidAnswer(name, reason);
  const advice = status === 407 ? '. Check proxy.auth, or the credentials in its URL' : '';
  const message = `Cannot reach ${target.authority} through ${name}: ${reason}${advice}`;
  throw new HandshakeError('ERR_PROXY_REFUSED', message, { status, headers: Object.create(null) });
}

async function hostsFor(
  attempt: Attempt,
  { kind }: ProxyDestination,
  { hostname }: Target,
  { lookup = dnsLookup as LookupFunction, family = 0 }: DialOptions,
): Promise<string[]> {
  if (Buffer.byteLength(hostname) > MAX_FIELD_BYTES) {
    throw invalidArgument(`SOCKS5 takes a host name of up to ${MAX_FIELD_BYTES} bytes`);
  }
  if (kind === 'socks5h' || isIP(hostname) !== 0) return [hostname];
  const found = defer<string[]>();
  // No ADDRCONFIG hint: it is the proxy that needs a route to the address.
  const query = { all: true, family: Number(String(family).at(-1)) };
  hardenLookup(lookup)(hostname, query, (error, list) => {
    const addresses = (Array.isArray(list) ? (list as Partial<LookupAddress>[]) : [])
      .map((entry) => String(entry?.address))
      .filter((address) => isIP(address) !== 0 && !address.includes('%'));
    if (addresses.length > 0) found.resolve(addresses);
    else
      found.reject(
        wrapError('ERR_CONNECT_FAILED', `Cannot resolve ${hostname}`, error ?? 'no usable address'),
      );
  });
  attempt.peerName = `the lookup of ${hostname}`;
  return attempt.wait(found.promise);
}

/** Resolves with null once the tunnel is open. What follows the proxy's reply stays in the paused transport. */
async function negotiate(
  attempt: Attempt,
  transport: SocketTransport,
  handshake: SocksHandshake,
): Promise<SocksFailure | null> {
  const lost = defer<never>();
  let reply = defer<SocksStep>();
  let written = defer();
  transport.listener = {
    onData({ bytes }, start, end) {
      for (let at = start; at < end; ) {
        const step = handshake.push(bytes[at++]);
        if (step === null) continue;
        transport.pause();
        reply.resolve(step);
        return at;
      }
      return end;
    },
    onPeerEnd: ignore,
    onInputEnd: () => lost.reject(hungUp(attempt.peerName)),
    onWritten: () => written.resolve(),
    onClose: (cause) => lost.reject(connectFailure(attempt.peerName, cause)),
  };
  let step: SocksStep = handshake.greeting;
  while (Buffer.isBuffer(step)) {
    [reply, written] = [defer(), defer()];
    if (!transport.write(step)) await attempt.wait(Promise.race([written.promise, lost.promise]));
    transport.resume();
    step = await attempt.wait(Promise.race([reply.promise, lost.promise]));
  }
  transport.listener = discardingListener;
  return step === 'open' ? null : step;
}
