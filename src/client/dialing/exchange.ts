import { type ErrorCode, HandshakeError, quote, WebSocketError, wrapError } from '../../common/errors.js';
import { defer } from '../../common/promises.js';
import { Timer } from '../../common/timer.js';
import type { Block } from '../../io/blocks.js';
import type { Transport, TransportListener } from '../../io/transport.js';
import { BodyReader } from '../../protocol/http-body.js';
import { HeadReader, parseResponseHead, type ResponseHead } from '../../protocol/http-head.js';
import type { Attempt } from './attempt.js';
import { redact, secretsIn } from './secrets.js';
import { adviceOnTls } from './tls-options.js';

/** A refusal's status is worth more than its body, so a slow body is not waited for. */
const BODY_TIMEOUT_MS = 1000;
/** Enough of an answer to tell whether it is HTTP, and to show what it is if not. */
const PREFIX_LENGTH = 80;

/** One HTTP request and its response. What follows the response's head stays in the paused transport. */
export class Exchange implements TransportListener {
  readonly transport: Transport;
  readonly #attempt: Attempt;
  readonly #tlsOption: string;
  readonly #head = defer<ResponseHead>();
  readonly #written = defer();
  readonly #bodyEnd = defer();
  #headReader: HeadReader;
  #bodyReader: BodyReader | null = null;
  #hasHead = false;
  #request = '';
  #prefix = '';

  /** `tlsOption` names the option to change if TLS fails. */
  constructor(attempt: Attempt, transport: Transport, peerName: string, tlsOption = 'tls') {
    attempt.use(transport, peerName);
    this.#tlsOption = tlsOption;
    this.#attempt = attempt;
    this.transport = transport;
    this.#headReader = new HeadReader(attempt.maxHeaderBytes, 'response');
    transport.listener = this;
  }

  async send(request: string): Promise<ResponseHead> {
    this.#request = request;
    if (this.transport.write(Buffer.from(request, 'latin1'))) this.#written.resolve();
    this.transport.resume();
    const head = await this.#attempt.wait(this.#head.promise);
    // Whoever takes the transport over must not find a write under way.
    if (head.status < 300) await this.#attempt.wait(this.#written.promise);
    return head;
  }

  /** Reads the body of a response that is no success. `who` names the server or the proxy. */
  async refusal(
    who: string,
    head: ResponseHead,
    advice: string,
    code: ErrorCode = 'ERR_HANDSHAKE_REFUSED',
  ): Promise<HandshakeError> {
    const body = await this.#readBody(head);
    const line = body.split('\n', 1)[0].trim();
    const isReadable = line !== '' && !line.startsWith('<');
    const detail = isReadable ? `: ${quote(redact(line, secretsIn(this.#request)))}` : '';
    const message = `Got ${head.status} from ${who}${detail}${advice && `. ${advice}`}`;
    return new HandshakeError(code, message, { ...head, body });
  }

  async #readBody(head: ResponseHead): Promise<string> {
    const reader = new BodyReader(head);
    if (reader.isDone) return '';
    const timer = new Timer(this.#bodyEnd.resolve, BODY_TIMEOUT_MS);
    this.#bodyReader = reader;
    this.transport.resume();
    try {
      await this.#attempt.wait(this.#bodyEnd.promise);
    } catch (error) {
      if ((error as WebSocketError | undefined)?.code !== 'ERR_HANDSHAKE_TIMEOUT') throw error;
    } finally {
      timer.clear();
    }
    return reader.text;
  }

  onData({ bytes }: Block, start: number, end: number): number {
    if (this.#bodyReader !== null) {
      this.#bodyReader.push(bytes, start, end);
      if (this.#bodyReader.isDone) this.#bodyEnd.resolve();
      return end;
    }
    let at = start;
    try {
      while (at < end && !this.#hasHead) at = this.#readHead(bytes, at, end);
    } catch (error) {
      const message = `The answer of ${this.#attempt.peerName} is invalid: ${redact((error as Error).message)}`;
      const response = { status: 0, headers: Object.create(null) };
      this.#head.reject(new HandshakeError('ERR_HANDSHAKE_INVALID', message, response));
    }
    if (at < end || this.#hasHead) this.transport.pause();
    return at;
  }

  onPeerEnd(): void {}

  onInputEnd(): void {
    this.#bodyEnd.resolve();
    const message = `Cannot connect to ${this.#attempt.peerName}: it hung up before it had answered`;
    this.#head.reject(new WebSocketError('ERR_CONNECT_FAILED', message));
  }

  onWritten(): void {
    this.#written.resolve();
  }

  onClose(cause: Error | undefined): void {
    const advice = adviceOnTls(cause, this.#tlsOption);
    const context = `Cannot connect to ${this.#attempt.peerName}${advice && ` (${advice})`}`;
    const error = wrapError('ERR_CONNECT_FAILED', context, cause ?? 'the socket closed');
    this.#head.reject(error);
    this.#written.reject(error);
  }

  #readHead(bytes: Buffer, start: number, end: number): number {
    const stop = this.#headReader.push(bytes, start, end);
    this.#checkPrefix(bytes, start, stop);
    if (this.#headReader.text === null) return stop;
    const head = parseResponseHead(this.#headReader.text);
    // RFC 9110, 15.2: a client must skip interim responses, such as 103.
    this.#hasHead = head.status >= 200 || head.status === 101;
    if (this.#hasHead) this.#head.resolve(head);
    else this.#headReader = new HeadReader(this.#attempt.maxHeaderBytes, 'response');
    return stop;
  }

  /** An SSH or mail server sends one line and waits, so the end of a head would never come. */
  #checkPrefix(bytes: Buffer, start: number, end: number): void {
    this.#prefix += bytes.toString(
      'latin1',
      start,
      Math.min(end, start + PREFIX_LENGTH - this.#prefix.length),
    );
    const text = this.#prefix.trimStart();
    if ('HTTP/'.startsWith(text.slice(0, 5))) return;
    throw new Error(`Not an HTTP status line: ${quote(text.split(/[\r\n]/, 1)[0])}`);
  }
}
