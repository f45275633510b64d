// Opens sockets. A failure to connect shows in the first exchange on them.

import { isIP, type LookupFunction, type TcpNetConnectOpts } from 'node:net';
import type { Duplex } from 'node:stream';
import { nextTick } from '../../common/event-loop.js';
import { flattenOptions, invalidOption } from '../../common/options.js';
import { SocketTransport } from '../../io/socket-transport.js';
import type { DialOptions } from '../api.js';
import type { Destination } from './destination.js';
import type { Target } from './target.js';
import { tlsOptionsFor } from './tls-options.js';

type Address = TcpNetConnectOpts | { path: string };

export function dial(destination: Destination, options: DialOptions): SocketTransport {
  const address = addressOf(destination.target, options);
  if (destination.target.isSecure) return startTls(destination, address);
  return SocketTransport.connect({ ...address, noDelay: true });
}

export function startTls({ target, tls }: Destination, over: Address | { socket: Duplex }): SocketTransport {
  try {
    return SocketTransport.connectTls({ ...tlsOptionsFor(target.hostname, tls), ...over });
  } catch (error) {
    throw invalidOption(`The tls options cannot be used (${(error as Error).message})`, error);
  }
}

function addressOf({ hostname, zone, port }: Target, options: DialOptions): Address {
  const { socketPath, lookup, family, localAddress, autoSelectFamily, autoSelectFamilyAttemptTimeout } =
    options;
  if (socketPath !== undefined) return { path: socketPath };
  const tuning = {
    lookup: lookup && hardenLookup(lookup),
    // Node would take a name's first address, even if the local one cannot reach its family.
    // Node also takes 'IPv4' and 'IPv6', which its types leave out.
    family: (family || (localAddress === undefined ? family : isIP(localAddress))) as number | undefined,
    localAddress,
    autoSelectFamily,
    autoSelectFamilyAttemptTimeout,
  };
  // An option that is not set must not hide the one of its name in `tls`.
  return { ...flattenOptions(tuning), host: zone ? `${hostname}%${zone}` : hostname, port };
}

/**
 * Node trusts a lookup to be like its own. One that throws, answers at once or finds nothing can end the process, and
 * one that ignores `all` fails with "Invalid IP address: undefined".
 */
export function hardenLookup(lookup: LookupFunction): LookupFunction {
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
