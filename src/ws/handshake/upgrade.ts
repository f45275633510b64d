import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { isThenable } from '../../common/promises.js';
import { SocketTransport } from '../../io/socket-transport.js';
import { EXTENSION } from '../../protocol/deflate-negotiation.js';
import { acceptValue } from '../../protocol/handshake.js';
import type { ClientInfo, PerMessageDeflateOptions, SocketOptions, Verdict } from '../api.js';
import { extension } from './headers.js';
import type { Extensions } from './permessage-deflate.js';
import { checkRequest, isOneLine, type Offer, type Refusal, readOffer, refuse } from './upgrade-request.js';

export interface AdmissionOptions extends Omit<SocketOptions, 'generateMask'> {
  perMessageDeflate?: boolean | PerMessageDeflateOptions;
  /** With one parameter it returns its answer, and with two it calls the second. */
  verifyClient?: ((info: ClientInfo, verdict: Verdict) => unknown) | null;
  handleProtocols?: ((protocols: Set<string>, request: IncomingMessage) => string | false) | null;
}

export interface UpgradeServer extends Pick<EventEmitter, 'emit' | 'listenerCount'> {
  readonly options: AdmissionOptions;
  shouldHandle(request: IncomingMessage): unknown;
}

type OnAccepted = (protocol: string, extensions: Extensions | null) => void;

/** One handshake at a server, from the request to the 101 or the refusal. */
export class Upgrade {
  readonly #server: UpgradeServer;
  readonly #lifecycle: { readonly state: string };
  readonly #request: IncomingMessage;
  readonly #socket: Duplex;

  constructor(
    server: UpgradeServer,
    lifecycle: { readonly state: string },
    request: IncomingMessage,
    socket: Duplex,
  ) {
    this.#server = server;
    this.#lifecycle = lifecycle;
    this.#request = request;
    this.#socket = socket;
  }

  start(onAccepted: OnAccepted): void {
    this.#socket.on('error', destroy);
    const refusal = checkRequest(this.#request);
    if (refusal !== null) this.#refuseInvalid(refusal);
    else this.#decide(this.#server.shouldHandle(this.#request), 400, () => this.#verify(onAccepted));
  }

  #verify(onAccepted: OnAccepted): void {
    const { options } = this.#server;
    const request = this.#request;
    const offer = readOffer(request, options.perMessageDeflate);
    if ('status' in offer) {
      this.#refuseInvalid(offer);
      return;
    }
    const accept = (): void => this.#accept(offer, onAccepted);
    if (!options.verifyClient) {
      accept();
    } else if (options.verifyClient.length !== 2) {
      this.#decide(options.verifyClient(infoOf(request), undefined as never), 401, accept);
    } else {
      options.verifyClient(infoOf(request), (result, code, message, headers) => {
        if (result) accept();
        else refuse(this.#socket, { status: code || 401, message, headers });
      });
    }
  }

  /** ws takes any promise for a yes, so there an async check admits everyone. Here it is awaited. */
  #decide(answer: unknown, status: number, goOn: () => void): void {
    if (isThenable(answer)) {
      answer.then(
        (value) => this.#decide(value, status, goOn),
        (error: unknown) => {
          refuse(this.#socket, { status: 500 });
          throw error;
        },
      );
    } else if (answer) {
      goOn();
    } else {
      refuse(this.#socket, { status });
    }
  }

  #accept({ protocols, extensions }: Offer, onAccepted: OnAccepted): void {
    const socket = this.#socket;
    if (!socket.readable || !socket.writable) {
      socket.destroy();
      return;
    }
    if (SocketTransport.owns(socket)) {
      const advice = 'possibly due to a misconfiguration';
      throw new Error(`server.handleUpgrade() was called more than once with the same socket, ${advice}`);
    }
    if (this.#lifecycle.state !== 'running') {
      refuse(socket, { status: 503 });
      return;
    }
    const lines = [
      'HTTP/1.1 101 Switching Protocols',
      'Upgrade: websocket',
      'Connection: Upgrade',
      `Sec-WebSocket-Accept: ${acceptValue(this.#request.headers['sec-websocket-key'] as string)}`,
    ];
    const protocol = protocols === null ? '' : this.#chooseProtocol(protocols);
    if (!isOneLine(protocol)) {
      refuse(socket, { status: 500 });
      return;
    }
    if (protocol !== '') lines.push(`Sec-WebSocket-Protocol: ${protocol}`);
    const agreed = extensions?.[EXTENSION]?.params;
    if (agreed) lines.push(`Sec-WebSocket-Extensions: ${extension.format({ [EXTENSION]: { ...agreed } })}`);
    this.#server.emit('headers', lines, this.#request);
    socket.write(`${lines.join('\r\n')}\r\n\r\n`);
    socket.removeListener('error', destroy);
    onAccepted(protocol, extensions);
  }

  #chooseProtocol(protocols: Set<string>): string {
    const { options } = this.#server;
    const [first] = protocols;
    return options.handleProtocols ? options.handleProtocols(protocols, this.#request) || '' : first;
  }

  #refuseInvalid(refusal: Refusal): void {
    if (this.#server.listenerCount('wsClientError') === 0) refuse(this.#socket, refusal);
    else this.#server.emit('wsClientError', new Error(refusal.message), this.#socket, this.#request);
  }
}

function infoOf(req: IncomingMessage): ClientInfo {
  const { headers } = req;
  const { authorized, encrypted } = (req.socket ?? {}) as Partial<TLSSocket>;
  const origin =
    Number(headers['sec-websocket-version']) === 8 ? headers['sec-websocket-origin'] : headers.origin;
  return { origin: origin as string, secure: Boolean(authorized || encrypted), req };
}

function destroy(this: Duplex): void {
  this.destroy();
}
