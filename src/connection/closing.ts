import { type CloseInfo, ProtocolError, WebSocketError, withoutStack, wrapError } from '../common/errors.js';
import { nextTick } from '../common/event-loop.js';
import { Timer } from '../common/timer.js';
import type { Transport } from '../io/transport.js';
import { CloseCode, type CloseFrame, encodeClose } from '../protocol/close.js';
import type { ConnectionState } from './api.js';
import type { Inbox } from './incoming/inbox.js';
import type { Receiver } from './incoming/receiver.js';
import type { Outbox } from './outgoing/outbox.js';
import type { Settings } from './settings.js';

export interface ClosingParts {
  readonly settings: Pick<Settings, 'isClient' | 'closeTimeoutMs'>;
  readonly transport: Pick<Transport, 'end' | 'destroy'>;
  readonly outbox: Pick<Outbox, 'close' | 'flush'>;
  readonly receiver: Pick<Receiver, 'stop'>;
  readonly inbox: Pick<Inbox, 'widenForClosing' | 'advance'>;
}

/**
 * The end of a connection (RFC 6455, section 7), from the first sign of it until the socket has closed.
 * Whichever way it starts, one deadline bounds it.
 */
export class Closing {
  /** Set once the socket has closed. */
  outcome: CloseInfo | null = null;
  readonly #parts: ClosingParts;
  #deadline: Timer | null = null;
  #sent: CloseFrame | null = null;
  #received: CloseFrame | null = null;
  /** Set when we failed the connection, and so no longer wait for the peer's Close frame. */
  #failure: CloseFrame | null = null;
  #error: WebSocketError | undefined;
  #isTerminated = false;
  #isAllWritten = false;
  #hasInputEnded = false;

  constructor(parts: ClosingParts) {
    this.#parts = parts;
  }

  /** After the peer's FIN, what came before it can still be answered. */
  get state(): ConnectionState {
    if (this.outcome !== null) return 'closed';
    return this.#sent !== null || this.#isTerminated || this.#hasInputEnded ? 'closing' : 'open';
  }

  /** The outcome, or the best account of it so far. */
  get info(): CloseInfo {
    const frame = this.#failure ?? this.#received ?? this.#sent;
    return this.outcome ?? describe(frame, false, this.#error);
  }

  /** The application closes. Messages that the peer has sent by then are still delivered. */
  close(frame: CloseFrame): void {
    this.#send(frame);
    this.#parts.inbox.widenForClosing();
  }

  /** 7.1.7: says why, half-closes, and discards input until the peer's FIN, so that no reset hides the code. */
  fail(error: WebSocketError): void {
    if (this.#received === null && this.#failure === null && !this.#isTerminated) {
      this.#failure = closeFrameFor(error);
      this.#error = error;
      this.#send(this.#failure);
    }
    this.#stopReceiving();
  }

  /** Ends at once, without a handshake. No `error` means that the application asked for it. */
  drop(error?: WebSocketError): void {
    if (this.outcome !== null || this.#isTerminated) return;
    this.#isTerminated = true;
    this.#error ??= error;
    const { outbox, transport } = this.#parts;
    outbox.close(null);
    outbox.flush();
    transport.destroy();
    this.#stopReceiving();
  }

  /** Ends at once, and reports `error` whatever came before, as messages that have arrived are being dropped. */
  overrule(error: ProtocolError): void {
    this.#failure = closeFrameFor(error);
    this.#error = error;
    this.#received = null;
    if (this.outcome !== null) this.outcome = describe(this.#failure, false, error);
    this.drop(error);
    this.#stopReceiving();
  }

  onCloseFrame(frame: CloseFrame): void {
    this.#received = frame;
    this.#send(frame);
    this.#stopReceiving();
  }

  /** What is still unparsed may hold the peer's Close frame, so the verdict waits for `onInputEnd`. */
  onPeerEnd(): void {
    this.#startDeadline();
    this.#parts.inbox.widenForClosing();
  }

  onInputEnd(): void {
    this.#hasInputEnded = true;
    if (this.#received === null && this.#failure === null && !this.#isTerminated)
      this.#error ??= lost(undefined);
    this.#parts.outbox.close(null);
    this.#stopReceiving();
  }

  onAllWritten(): void {
    this.#isAllWritten = true;
    this.#finishSocket();
  }

  onSocketClosed(socketError: Error | undefined): CloseInfo {
    this.#deadline?.clear();
    const wasClean = this.#received !== null && this.#sent !== null && this.#isAllWritten;
    if (wasClean) this.#error = undefined;
    else if (!this.#isTerminated) this.#error ??= lost(socketError);
    this.outcome = describe(this.#failure ?? this.#received, wasClean, this.#error);
    return this.outcome;
  }

  #send(frame: CloseFrame): void {
    if (this.state !== 'open') return;
    this.#sent = frame;
    this.#parts.outbox.close(encodeClose(frame));
    this.#startDeadline();
  }

  #stopReceiving(): void {
    const { receiver, inbox } = this.#parts;
    receiver.stop();
    this.#finishSocket();
    if (this.outcome !== null) nextTick(() => inbox.advance());
  }

  /** 7.1.1: after a handshake the server closes TCP first, so that TIME_WAIT does not use up the client's ports. */
  #finishSocket(): void {
    if (!this.#isAllWritten || this.outcome !== null) return;
    const { transport, settings } = this.#parts;
    const isServersTurn = this.#received !== null && !settings.isClient;
    if (this.#hasInputEnded || this.#failure !== null || isServersTurn) transport.end();
  }

  #startDeadline(): void {
    if (this.outcome !== null) return;
    const timeoutMs = this.#parts.settings.closeTimeoutMs;
    this.#deadline ??= new Timer(() => {
      const message = `The close handshake did not finish within closeTimeoutMs (${timeoutMs})`;
      this.#error ??=
        this.#sent === null ? lost(undefined) : new WebSocketError('ERR_CLOSE_TIMEOUT', message);
      this.#parts.transport.destroy();
    }, timeoutMs);
  }
}

/** The peer learns nothing of a fault of ours. */
function closeFrameFor(error: WebSocketError): CloseFrame {
  if (!(error instanceof ProtocolError)) return { code: CloseCode.internalError, reason: 'Internal error' };
  return { code: error.closeCode, reason: error.message };
}

function describe(frame: CloseFrame | null, wasClean: boolean, error: WebSocketError | undefined): CloseInfo {
  return { code: frame?.code ?? CloseCode.abnormal, reason: frame?.reason ?? '', wasClean, error };
}

function lost(cause: Error | undefined): WebSocketError {
  const message = 'The connection ended without a close handshake';
  return withoutStack(() =>
    cause
      ? wrapError('ERR_CONNECTION_LOST', message, cause)
      : new WebSocketError('ERR_CONNECTION_LOST', message),
  );
}
