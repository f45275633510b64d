// The client in a pipe: the standard input goes out, and nothing but messages goes to the standard output.
import { Deadline } from '../../common/deadline.js';
import { type CloseInfo, ConnectionClosedError, type Message } from '../../index.js';
import { CloseCode } from '../../protocol/close.js';
import { checkClose, describeClose, ExitCode, Failure } from '../exit.js';
import { readLines, StandardInput } from './input.js';
import { checkOutputError, displayLines, writeAndFlush } from './output.js';
import type { Session, SessionConnection } from './session.js';

export class PipeSession implements Session {
  readonly #isBinary: boolean;
  /** How long the server must be silent, after the input has ended, before we close. */
  readonly #waitMs: number;
  #silence: Deadline | undefined;
  /** Set from the end of the input until the connection has closed. */
  #onSilence: (() => void) | undefined;
  /** Set while the output is full. Ends the wait for it. */
  #resume: (() => void) | undefined;
  #outputError: Error | null | undefined;
  #inputError: unknown;
  #hasUnsentInput = false;

  constructor(isBinary: boolean, waitMs: number) {
    this.#isBinary = isBinary;
    this.#waitMs = waitMs;
    process.stdout.on('drain', () => this.#onOutputDrained());
  }

  show(message: Message): Promise<void> | undefined {
    this.#restartSilence();
    if (this.#outputError || write(message)) return undefined;
    return new Promise((resolve) => {
      this.#resume = resolve;
    });
  }

  notify(text: string): void {
    process.stderr.write(`finwire: ${text}\n`);
  }

  async run(connection: SessionConnection, finished: Promise<CloseInfo>): Promise<void> {
    process.stdout.on('error', (error) => {
      this.#outputError ??= error;
      this.#onOutputDrained();
      connection.close(CloseCode.goingAway);
    });
    const input = new StandardInput();
    const sending = this.#sendInput(connection, input);
    sending.then(() => this.#closeAfterReplies(connection));

    const info = await finished;
    this.#onSilence = undefined;
    this.#silence?.clear();
    await input.endAfterBuffered();
    await sending;
    // The last write can fail too, and the exit code must say so.
    this.#outputError ??= await writeAndFlush('');

    if (this.#outputError) return checkOutputError(this.#outputError);
    if (this.#inputError) throw this.#inputError;
    checkClose(info);
    if (this.#hasUnsentInput) {
      const closed = `The server closed the connection with ${describeClose(info)}`;
      throw new Failure(ExitCode.failed, `${closed} before all of the input was sent`);
    }
  }

  async #sendInput(connection: SessionConnection, input: StandardInput): Promise<void> {
    try {
      for await (const data of this.#isBinary ? input : readLines(input)) {
        if (!connection.send(data)) await connection.drain();
      }
    } catch (error) {
      if (error instanceof ConnectionClosedError || connection.state !== 'open') this.#hasUnsentInput = true;
      else this.#inputError = error;
    }
  }

  /** A server stops replying when it sees a Close frame, and nothing marks its last reply. So wait for silence. */
  async #closeAfterReplies(connection: SessionConnection): Promise<void> {
    if (this.#waitMs === Number.POSITIVE_INFINITY && !this.#inputError) return;
    try {
      // The pong shows that the server has read all of the input, however slow the way there.
      await connection.drain();
      await connection.ping();
    } catch {
      // A close is reported by `run`, and without a pong the silence still decides.
    }
    if (connection.state !== 'open') return;
    if (this.#waitMs === 0 || this.#inputError) {
      connection.close();
      return;
    }
    // While the output is full, the silence is ours. Its end starts the deadline again.
    this.#onSilence = () => {
      if (this.#resume === undefined) connection.close();
    };
    this.#restartSilence();
  }

  #restartSilence(): void {
    this.#silence?.clear();
    this.#silence = this.#onSilence && new Deadline(this.#onSilence, this.#waitMs);
  }

  #onOutputDrained(): void {
    this.#restartSilence();
    this.#resume?.();
    this.#resume = undefined;
  }
}

/** Returns whether the output has room for more. */
function write(message: Message): boolean {
  const { stdout } = process;
  if (stdout.isTTY) return stdout.write(`${displayLines(message).join('\n')}\n`);
  return stdout.write(message.isText ? `${message.text}\n` : message.bytes);
}
