// The client on a terminal: a prompt, with the server's messages above it.
import { clearScreenDown, createInterface, cursorTo, type Interface, moveCursor } from 'node:readline';
import { escapeControls, quote } from '../../common/errors.js';
import { type CloseInfo, ConnectionClosedError, type Message } from '../../index.js';
import { checkClose, describeClose, messageOf } from '../exit.js';
import { displayLines, formatColumns } from './output.js';
import type { Session, SessionConnection } from './session.js';

const HELP = formatColumns([
  ['/ping', 'Measure the round trip'],
  ['/binary <hex>', 'Send a binary message'],
  ['/close [code [reason]]', 'Close the connection and exit'],
  ['/help', 'List these commands'],
  ['//text', 'Send text that starts with a slash'],
]);

export class TerminalSession implements Session {
  #prompt: Prompt | undefined;
  /** The code that was given to /close. */
  #ownCode: number | undefined;

  show(message: Message): undefined {
    // Every line is marked, so that none can pass for one of ours.
    this.notify(`< ${displayLines(message).join('\n< ')}`);
  }

  notify(text: string): void {
    if (this.#prompt) this.#prompt.print(text);
    else process.stdout.write(`${text}\n`);
  }

  async run(connection: SessionConnection, finished: Promise<CloseInfo>): Promise<void> {
    const onError = (error: unknown): void => {
      if (!(error instanceof ConnectionClosedError)) this.notify(escapeControls(messageOf(error)));
    };
    const protocol = connection.protocol && ` with the subprotocol ${connection.protocol}`;
    this.notify(`Connected${protocol}. Type a message, /help for commands, or Ctrl-D to close.`);
    this.#prompt = new Prompt(
      (line) => this.#runLine(connection, line).catch(onError),
      () => connection.close(),
    );

    const info = await finished;
    this.#prompt.close();
    process.stdin.destroy();
    checkClose(info, this.#ownCode);
    this.notify(`Closed with ${describeClose(info)}`);
  }

  async #runLine(connection: SessionConnection, line: string): Promise<void> {
    const [command, argument] = splitFirstWord(line);
    if (!line.startsWith('/') || line.startsWith('//')) connection.send(line.replace(/^\//, ''));
    else if (command === '/ping') this.notify(`Pong after ${(await connection.ping()).toFixed(1)} ms`);
    else if (command === '/binary') connection.send(parseHex(argument));
    else if (command === '/close') this.#close(connection, argument);
    else if (command === '/help') this.notify(HELP);
    else
      throw new Error(
        `There is no command ${quote(command)}. See /help, or start with // to send it as text`,
      );
  }

  #close(connection: SessionConnection, argument: string): void {
    const [digits, reason] = splitFirstWord(argument);
    if (/\D/.test(digits)) throw new Error('/close takes a code before the reason, such as 1000 done');
    const code = digits === '' ? undefined : Number(digits);
    connection.close(code, reason);
    this.#ownCode = code;
    this.#prompt?.close();
  }
}

/** A line editor at the foot of the terminal, above which text can appear at any moment. */
class Prompt {
  readonly #editor: Interface;
  #isOpen = true;

  constructor(onLine: (line: string) => void, onEnd: () => void) {
    this.#editor = createInterface({ input: process.stdin, output: process.stdout, historySize: 1000 });
    this.#editor.on('line', (line) => {
      onLine(line);
      if (this.#isOpen) this.#editor.prompt();
    });
    // In raw mode Ctrl-C is a key, not a signal.
    this.#editor.on('SIGINT', () => process.emit('SIGINT', 'SIGINT'));
    // After Ctrl-Z and `fg`, readline stays paused until the next prompt.
    this.#editor.on('SIGCONT', () => this.#editor.prompt(true));
    this.#editor.on('close', () => {
      this.#erase();
      this.#isOpen = false;
      onEnd();
    });
    this.#editor.prompt();
  }

  /** Keeps what is being typed, and the cursor's place in it. */
  print(text: string): void {
    if (this.#isOpen) this.#erase();
    process.stdout.write(`${text}\n`);
    if (this.#isOpen) this.#editor.prompt(true);
  }

  close(): void {
    if (this.#isOpen) this.#editor.close();
  }

  #erase(): void {
    const { rows } = this.#editor.getCursorPos();
    moveCursor(process.stdout, 0, -rows);
    cursorTo(process.stdout, 0);
    clearScreenDown(process.stdout);
    // readline goes up this many rows to redraw. No public method resets the count, and a paste leaves it wrong.
    Object.assign(this.#editor, { prevRows: 0 });
  }
}

function parseHex(text: string): Buffer {
  const hex = text.replace(/\s/g, '');
  if (/[^\da-f]/i.test(hex) || hex.length % 2 !== 0) {
    throw new Error('/binary takes pairs of hex digits, such as 00 ff');
  }
  return Buffer.from(hex, 'hex');
}

function splitFirstWord(text: string): [word: string, rest: string] {
  const [word] = text.split(/\s/, 1);
  return [word, text.slice(word.length).trim()];
}
