// What a line typed at the prompt does.
import { quote } from '../../common/errors.js';
import { formatColumns } from '../commands/command.js';
import type { Link } from './session.js';

export interface Conversation {
  readonly connection: Link;
  print(text: string): void;
  close(code?: number, reason?: string): void;
}

interface SlashCommand {
  readonly usage: string;
  readonly help: string;
  run(conversation: Conversation, argument: string): void | Promise<void>;
}

const commands: Readonly<Record<string, SlashCommand>> = {
  ping: {
    usage: '/ping',
    help: 'Measure the round trip',
    async run({ connection, print }) {
      print(`Pong after ${(await connection.ping()).toFixed(1)} ms`);
    },
  },
  binary: {
    usage: '/binary <hex>',
    help: 'Send a binary message',
    run({ connection }, argument) {
      const hex = argument.replace(/\s/g, '');
      if (/[^\da-f]/i.test(hex) || hex.length % 2 !== 0) {
        throw new Error('/binary takes pairs of hex digits, such as 00 ff');
      }
      connection.send(Buffer.from(hex, 'hex'));
    },
  },
  close: {
    usage: '/close [code [reason]]',
    help: 'Close the connection and exit',
    run({ close }, argument) {
      const [code, reason] = splitFirstWord(argument);
      if (/\D/.test(code)) throw new Error('/close takes a code before the reason, such as 1000 done');
      close(code === '' ? undefined : Number(code), reason);
    },
  },
  help: {
    usage: '/help',
    help: 'List these commands',
    run({ print }) {
      const rows = Object.values(commands).map(({ usage, help }) => [usage, help] as const);
      print(formatColumns([...rows, ['//text', 'Send text that starts with a slash']]));
    },
  },
};

export async function runLine(conversation: Conversation, line: string): Promise<void> {
  if (!line.startsWith('/') || line.startsWith('//')) {
    conversation.connection.send(line.replace(/^\//, ''));
    return;
  }
  const [name, argument] = splitFirstWord(line.slice(1));
  if (!Object.hasOwn(commands, name)) {
    throw new Error(
      `There is no command ${quote(`/${name}`)}. See /help, or start with // to send it as text`,
    );
  }
  await commands[name].run(conversation, argument);
}

function splitFirstWord(text: string): [word: string, rest: string] {
  const [word] = text.split(/\s/, 1);
  return [word, text.slice(word.length).trim()];
}
