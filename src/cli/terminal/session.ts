// What the client's two modes have in common.
import type { CloseInfo, Connection, Message } from '../../index.js';

/** A connection, or with --reconnect one after another, which count as open until the last has ended. */
export type SessionConnection = Pick<Connection, 'state' | 'protocol' | 'send' | 'drain' | 'ping'> & {
  close(code?: number, reason?: string): unknown;
};

/** Joins a connection to the standard input and output. */
export interface Session {
  /** A promise holds back the next message. */
  show(message: Message): Promise<void> | undefined;
  /** Tells the user something that is no message. `text` has no control characters. */
  notify(text: string): void;
  /** `finished` resolves once the connection has closed and every message has been shown. */
  run(connection: SessionConnection, finished: Promise<CloseInfo>): Promise<void>;
}
