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

  /** In place of `send` under HTTP/2, where the heads travel beside the transport. */
  awaitHead(request: string, head: Promise<ResponseHead>): Promise<ResponseHead> {
    this.#request = request;
    this.transport.pause();
    return this.#attempt.wait(Promise.race([head, this.#head.promise]));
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
      this.#head.reject(invalidAnswer(this.#attempt.peerName, (error as Error).message));
    }
    if (at < end || this.#hasHead) this.transport.pause();
    return at;
  }

  onPeerEnd(): void {}

  onInputEnd(): void {
    this.#bodyEnd.resolve();
    this.#head.reject(hungUp(this.#attempt.peerName));
  }

  onWritten(): void {
    this.#written.resolve();
  }

  onClose(cause: Error | undefined): void {
    const error = connectFailure(this.#attempt.peerName, cause, this.#tlsOption);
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

export function connectFailure(
  peerName: string,
  cause: Error | undefined,
  tlsOption = 'tls',
): WebSocketError {
  const advice = adviceOnTls(cause, tlsOption);
  const context = `Cannot connect to ${peerName}${advice && ` (${advice})`}`;
  return wrapError('ERR_CONNECT_FAILED', context, cause ?? 'the socket closed');
}

export function hungUp(peerName: string): WebSocketError {
  const message = `Cannot connect to ${peerName}: it hung up before it had answered`;
  return new WebSocketError('ERR_CONNECT_FAILED', message);
}

/** For an answer that has no status to report. */
export function invalidAnswer(peerName: string, fault: string): HandshakeError {
  const message = `The answer of ${peerName} is invalid: ${redact(fault)}`;
  return new HandshakeError('ERR_HANDSHAKE_INVALID', message, { status: 0, headers: Object.create(null) });
}
