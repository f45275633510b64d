// What the client's two modes have in common.
import type { CloseInfo, Connection, Message } from '../../index.js';
import { CloseCode } from '../../protocol/close.js';
import { ExitCode, Failure } from '../exit.js';
import { describeClose } from './display.js';

/** A connection, or with --reconnect one after another, which count as open until the last has ended. */
export type Link = Pick<Connection, 'state' | 'protocol' | 'send' | 'drain' | 'ping'> & {
  close(code?: number, reason?: string): unknown;
};

/** Joins a connection to the standard input and output. */
export interface Session {
  /** A promise holds back the next message. */
  show(message: Message): Promise<void> | undefined;
  /** Tells the user something that is no message. `text` has no control characters. */
  notify(text: string): void;
  /** `finished` resolves once the connection has closed and every message has been shown. */
  run(connection: Link, finished: Promise<CloseInfo>): Promise<void>;
}

const NORMAL_CODES: readonly number[] = [CloseCode.normal, CloseCode.goingAway, CloseCode.noCode];

/** Throws unless the connection ended well. A server may repeat `ownCode`, whatever it is. */
export function checkEnding(info: CloseInfo, ownCode?: number): void {
  if (info.error) {
    const hint = info.error.code === 'ERR_MESSAGE_TOO_BIG' ? 'Raise it with --max-message-size.' : undefined;
    throw new Failure(ExitCode.failed, info.error.message, hint);
  }
  if (!NORMAL_CODES.includes(info.code) && info.code !== ownCode) {
    throw new Failure(ExitCode.failed, `The server closed the connection with ${describeClose(info)}`);
  }
}
