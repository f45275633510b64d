// Opens sockets. A failure to connect shows in the first exchange on them.
import { isIP, type LookupFunction, type TcpNetConnectOpts } from 'node:net';
import type { Duplex } from 'node:stream';
import { nextTick } from '../../common/event-loop.js';
import { invalidOption } from '../../common/options.js';
import { SocketTransport } from '../../io/socket-transport.js';
import type { ClientTlsOptions, DialOptions } from '../api.js';
import type { Target } from './target.js';
import { tlsOptionsFor } from './tls-options.js';

type Place = TcpNetConnectOpts | { path: string };

export function dial(
  target: Target,
  tls: ClientTlsOptions | undefined,
  options: DialOptions,
): SocketTransport {
  const place = placeOf(target, options);
  return target.isSecure ? secure(target, tls, place) : SocketTransport.connect({ ...place, noDelay: true });
}

export function secure(
  { hostname }: Target,
  tls: ClientTlsOptions | undefined,
  place: Place | { socket: Duplex },
): SocketTransport {
  try {
    return SocketTransport.connectTls({ ...tlsOptionsFor(hostname, tls), ...place });
  } catch (error) {
    throw invalidOption(`The tls options cannot be used (${(error as Error).message})`, error);
  }
}

function placeOf({ hostname, zone, port }: Target, options: DialOptions): Place {
  const { socketPath, lookup, family, localAddress, autoSelectFamily, autoSelectFamilyAttemptTimeout } =
    options;
  if (socketPath !== undefined) return { path: socketPath };
  const tuning = {
    lookup: lookup && guarded(lookup),
    // Node would take a name's first address, even if the local one cannot reach its family.
    family: family || (localAddress === undefined ? family : isIP(localAddress)),
    localAddress,
    autoSelectFamily,
    autoSelectFamilyAttemptTimeout,
  };
  // An option that is not set must not hide the one of its name in `tls`.
  const given = Object.entries(tuning).filter(([, value]) => value !== undefined);
  return { ...Object.fromEntries(given), host: zone ? `${hostname}%${zone}` : hostname, port };
}

/**
 * Node trusts a lookup to be like its own. One that throws, answers at once or finds nothing can end the process, and
 * one that ignores `all` fails with "Invalid IP address: undefined".
 */
function guarded(lookup: LookupFunction): LookupFunction {
  return async (hostname, options, callback) => {
    let hasAnswered = false;
    const answer = (error: unknown, found?: Parameters<typeof callback>[1]): void => {
      if (hasAnswered) return;
      hasAnswered = true;
      const list = typeof found === 'string' ? [{ address: found, family: isIP(found) }] : found;
      nextTick(() => {
        if (error || !list?.[0]) callback((error as Error) || new Error('lookup found no address'), []);
        else if (options.all) callback(null, list);
        else callback(null, list[0].address, list[0].family);
      });
    };
    try {
      await lookup(hostname, options, answer);
    } catch (error) {
      answer(error);
    }
  };
}
