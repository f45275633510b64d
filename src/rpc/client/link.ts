import type { CloseInfo } from '../../common/errors.js';

export interface Receiver {
  /** A string, or bytes. Returns a promise if the link should hold back further messages, where it can. */
  message(data: unknown): Promise<void> | undefined;
  /** Called once, after the last message. */
  end(info: CloseInfo): void;
}

/** What a client needs of a connection, be it one of ours or a standard WebSocket. */
export abstract class Link {
  /** Whether what is sent now can still leave. */
  abstract readonly isUsable: boolean;
  abstract listen(receiver: Receiver): void;
  /** Returns false if the caller should await `drain()`, or if the link is not usable. */
  abstract send(text: string): boolean;
  /** Takes back a text that has not left yet. Returns whether it could. */
  abstract recall(text: string): boolean;
  /** Resolves after the code that awaits what has just been settled. It must also do so under fake timers. */
  abstract yield(): Promise<void>;
  abstract drain(): Promise<void>;
  abstract close(code: number, reason: string | undefined): void;
}
