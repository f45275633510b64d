// The proxyProtocol option: a socket begins with a load balancer's header, before TLS or HTTP.
import type { HttpError } from '../../common/errors.js';
import type { Block } from '../../io/blocks.js';
import { discardingListener, type Transport } from '../../io/transport.js';
import { ProxyHeaderReader } from '../../protocol/proxy-protocol.js';
import { parseAddress } from '../admission/addresses.js';
import type { ServerContext } from '../context.js';
import { Handshake } from '../handshake/handshake.js';

const UNTRUSTED = 'With proxyProtocol, only the addresses in trustProxy may connect';

/** Takes the socket and the bytes behind the header, like `TransportListener.onData`. */
type Continuation = (handshake: Handshake, block: Block, start: number, end: number) => number;

/** The handshake is made first, so that its deadline and a shutdown cover the wait. Any fault closes the socket. */
export function readProxyHeader(
  context: ServerContext,
  transport: Transport,
  proxyAddress: string | undefined,
  then: Continuation,
): void {
  const handshake = new Handshake(context, transport, proxyAddress);
  if (!context.proxies?.includes(handshake.peerAddress)) {
    handshake.refuse('proxyProtocol', { status: 403, headers: {}, body: UNTRUSTED });
    return;
  }
  const reader = new ProxyHeaderReader();
  transport.listener = {
    ...discardingListener,
    onData(block, start, end) {
      let stop: number;
      try {
        stop = reader.push(block.bytes, start, end);
      } catch (error) {
        transport.listener = discardingListener;
        handshake.refuse('proxyProtocol', error as HttpError);
        return end;
      }
      if (reader.header === null) return end;
      const { address } = reader.header;
      transport.listener = discardingListener;
      return handshake.setClient(address && parseAddress(address)) ? then(handshake, block, stop, end) : end;
    },
    // Health checks connect and leave, which is no refusal.
    onPeerEnd: () => handshake.destroy(),
    onClose: () => handshake.onClose(),
  };
}
