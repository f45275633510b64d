import { clearScreenDown, createInterface, cursorTo, type Interface, moveCursor } from 'node:readline';

/** A line editor at the foot of the terminal, above which text can appear at any moment. */
export class Prompt {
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
