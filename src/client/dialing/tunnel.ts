// Reaches a server through an HTTP or HTTPS proxy, by CONNECT (RFC 9110, 9.3.6).
import type { SocketTransport } from '../../io/socket-transport.js';
import { formatHeader } from '../../protocol/header-values.js';
import type { DialOptions } from '../api.js';
import type { Attempt } from './attempt.js';
import { Login } from './authenticator.js';
import { dial } from './dial.js';
import { Exchange } from './exchange.js';
import type { ChosenProxy } from './proxy.js';
import type { Target } from './target.js';

export async function openTunnel(
  attempt: Attempt,
  proxy: ChosenProxy,
  { authority }: Target,
  options: DialOptions,
): Promise<SocketTransport> {
  const name = `the proxy ${proxy.target.authority}`;
  const login = proxy.credentials && new Login(proxy.credentials, 'CONNECT', authority);
  for (;;) {
    const transport = dial(proxy.target, proxy.tls, options);
    attempt.use(transport, name);
    const exchange = new Exchange(attempt, transport, 'proxy.tls');
    const authorization = login?.authorization
      ? formatHeader('Proxy-Authorization', login.authorization)
      : '';
    const head = await exchange.send(
      `CONNECT ${authority} HTTP/1.1\r\n${proxy.headers.format(authority)}${authorization}\r\n`,
    );
    // Any 2xx opens the tunnel, whatever its headers say of a body.
    if (head.status >= 200 && head.status < 300) return transport;
    if (head.status !== 407 || !login?.answer(head.headers['proxy-authenticate'])) {
      const advice = head.status === 407 ? 'Check proxy.auth, or the credentials in its URL' : '';
      throw await exchange.refusal(`${name}, when asked for ${authority}`, head, advice, 'ERR_PROXY_REFUSED');
    }
    transport.destroy();
  }
}
