// The client in a pipe: the standard input goes out, and nothing but messages goes to the standard output.
import { type CloseInfo, ConnectionClosedError, type Message } from '../../index.js';
import { CloseCode } from '../../protocol/close.js';
import { ExitCode, Failure } from '../exit.js';
import { describeClose, displayLines } from './display.js';
import { StandardInput } from './input.js';
import { readLines } from './lines.js';
import { checkOutputError } from './output.js';
import { checkEnding, type Link, type Session } from './session.js';

export interface PipeOptions {
  readonly isBinary: boolean;
  /** How long the server must be silent, after the input has ended, before we close. */
  readonly waitMs: number;
}

export class PipeSession implements Session {
  readonly #options: PipeOptions;
  #silence: NodeJS.Timeout | undefined;
  #verdict: NodeJS.Immediate | undefined;
  /** Set while the output is full. Ends the wait for it. */
  #resume: (() => void) | undefined;
  #outputError: Error | undefined;
  #inputError: unknown;
  #hasUnsentInput = false;

  constructor(options: PipeOptions) {
    this.#options = options;
    process.stdout.on('drain', () => this.#onOutputFree());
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

  async run(connection: Link, finished: Promise<CloseInfo>): Promise<void> {
    process.stdout.on('error', (error) => {
      this.#outputError ??= error;
      this.#onOutputFree();
      connection.close(CloseCode.goingAway);
    });
    const input = new StandardInput();
    const sending = this.#sendInput(connection, input);
    sending.then(() => this.#closeAfterReplies(connection));

    const info = await finished;
    clearTimeout(this.#silence);
    await input.endAfterWhatWaits();
    await sending;
    await this.#flushOutput();

    if (this.#outputError) return checkOutputError(this.#outputError);
    if (this.#inputError) throw this.#inputError;
    checkEnding(info);
    if (this.#hasUnsentInput) {
      const closed = `The server closed the connection with ${describeClose(info)}`;
      throw new Failure(ExitCode.failed, `${closed} before all of the input was sent`);
    }
  }

  async #sendInput(connection: Link, input: StandardInput): Promise<void> {
    try {
      for await (const data of this.#options.isBinary ? input : readLines(input)) {
        if (!connection.send(data)) await connection.drain();
      }
    } catch (error) {
      if (error instanceof ConnectionClosedError || connection.state !== 'open') this.#hasUnsentInput = true;
      else this.#inputError = error;
    }
  }

  /** A server stops replying when it sees a Close frame, and nothing marks its last reply. So wait for silence. */
  async #closeAfterReplies(connection: Link): Promise<void> {
    const { waitMs } = this.#options;
    if (waitMs === Number.POSITIVE_INFINITY && !this.#inputError) return;
    try {
      // The pong shows that the server has read all of the input, however slow the way there.
      await connection.drain();
      await connection.ping();
    } catch {
      // A close is reported by `run`, and without a pong the silence still decides.
    }
    if (connection.state !== 'open') return;
    if (waitMs === 0 || this.#inputError) {
      connection.close();
      return;
    }
    this.#silence = setTimeout(() => {
      // While the output is full, the silence is ours. Its end starts this timer again.
      if (this.#resume !== undefined) return;
      // Timers run before sockets are read, so after a stall of ours a reply may be there already.
      this.#verdict = setImmediate(() => connection.close());
    }, waitMs);
  }

  #restartSilence(): void {
    clearImmediate(this.#verdict);
    this.#silence?.refresh();
  }

  #onOutputFree(): void {
    this.#restartSilence();
    this.#resume?.();
    this.#resume = undefined;
  }

  /** The last write can fail too, and the exit code must say so. */
  async #flushOutput(): Promise<void> {
    if (this.#outputError) return;
    this.#outputError ??= await new Promise((resolve) =>
      process.stdout.write('', (error) => resolve(error ?? undefined)),
    );
  }
}

/** Returns whether the output has room for more. */
function write(message: Message): boolean {
  const { stdout } = process;
  if (stdout.isTTY) return stdout.write(`${displayLines(message).join('\n')}\n`);
  return stdout.write(message.isText ? `${message.text}\n` : message.bytes);
}
