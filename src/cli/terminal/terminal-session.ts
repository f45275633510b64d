// The client on a terminal: a prompt, with the server's messages above it.

import { escapeControls } from '../../common/errors.js';
import { type CloseInfo, ConnectionClosedError, type Message } from '../../index.js';
import { messageOf } from '../exit.js';
import { describeClose, displayLines } from './display.js';
import { Prompt } from './prompt.js';
import { checkEnding, type Link, type Session } from './session.js';
import { type Conversation, runLine } from './slash-commands.js';

export class TerminalSession implements Session {
  #prompt: Prompt | undefined;

  show(message: Message): undefined {
    // Every line is marked, so that none can pass for one of ours.
    this.#print(`< ${displayLines(message).join('\n< ')}`);
  }

  notify(text: string): void {
    this.#print(text);
  }

  async run(connection: Link, finished: Promise<CloseInfo>): Promise<void> {
    let ownCode: number | undefined;
    const conversation: Conversation = {
      connection,
      print: (text) => this.#print(text),
      close: (code, reason) => {
        connection.close(code, reason);
        ownCode = code;
        this.#prompt?.close();
      },
    };
    const onError = (error: unknown): void => {
      if (!(error instanceof ConnectionClosedError)) this.#print(escapeControls(messageOf(error)));
    };

    const protocol = connection.protocol && ` with the subprotocol ${connection.protocol}`;
    this.#print(`Connected${protocol}. Type a message, /help for commands, or Ctrl-D to close.`);
    this.#prompt = new Prompt(
      (line) => runLine(conversation, line).catch(onError),
      () => connection.close(),
    );

    const info = await finished;
    this.#prompt.close();
    process.stdin.destroy();
    checkEnding(info, ownCode);
    this.#print(`Closed with ${describeClose(info)}`);
  }

  #print(text: string): void {
    if (this.#prompt) this.#prompt.print(text);
    else process.stdout.write(`${text}\n`);
  }
}
