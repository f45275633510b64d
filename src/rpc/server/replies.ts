import type { WireCall } from '../dialects/dialect.js';
import type { RpcError } from '../errors.js';
import type { Peer } from './peer.js';
import { INTERNAL_ERROR } from './refusals.js';

const CLOSE_INTERNAL_ERROR = 1011;

/** Takes the answer to one call, exactly once, and never throws. `null` is the answer to a notification. */
export type Reply = (wire: WireCall, text: string | null) => void;

/** A place for an answer that must wait for others. `text` is undefined until it is there. */
interface Place {
  wire?: WireCall;
  text?: string | null;
  /** What it keeps alive: the JSON of its call, whose params `wire` holds, and then that of its answer too. */
  length: number;
}

/** Sends one connection's replies: alone, in the order of their calls, or gathered into a batch. */
export class Replies {
  /** While the peer is behind with reading, no further call should start. */
  isCongested = false;
  /** Of the answers that wait for an earlier one or for the rest of their batch, and of their calls. */
  heldLength = 0;
  readonly #peer: Peer;
  readonly #line: Place[] = [];
  /** From calls that ended during congestion. Sent at once, they could together exceed `maxBufferedBytes`. */
  readonly #unsent: string[] = [];

  constructor(peer: Peer) {
    this.#peer = peer;
  }

  get heldCount(): number {
    return this.#line.length;
  }

  /** Throws, and leaves the call unanswered, if the result cannot be encoded. */
  succeed(reply: Reply, wire: WireCall, result: unknown): void {
    reply(wire, wire.isNotification ? null : this.#peer.serving.dialect.encodeResult(wire, result));
  }

  fail(reply: Reply, wire: WireCall, error: RpcError): void {
    reply(wire, wire.isNotification ? null : this.#encodeError(wire, error));
  }

  readonly direct: Reply = (wire, text) => {
    if (text === null || this.#peer.connection.state !== 'open') return;
    try {
      this.#send(this.#beforeSend(text));
    } catch (error) {
      // Not the text as it was: the hook may be there to take something out of it.
      this.#peer.report(error);
      this.#send(this.#encodeError(wire, INTERNAL_ERROR));
    }
  };

  inOrder(callLength: number): Reply {
    const line = this.#line;
    const place: Place = { length: callLength };
    line.push(place);
    return (wire, text) => {
      this.#hold(place, wire, text);
      while (line[0]?.text !== undefined) {
        const next = line.shift() as Required<Place>;
        this.heldLength -= next.length;
        this.direct(next.wire, next.text);
      }
    };
  }

  /** One `Reply` for each entry. The answers keep the entries' order, and a batch without any gets no reply. */
  batch(callLengths: readonly number[]): Reply[] {
    const places = callLengths.map((length): Place => ({ length }));
    let missing = places.length;
    return places.map((place) => (wire, text) => {
      this.#hold(place, wire, text);
      if (--missing === 0) this.#sendBatch(places as Required<Place>[]);
    });
  }

  #hold(place: Place, wire: WireCall, text: string | null): void {
    place.wire = wire;
    place.text = text;
    place.length += text?.length ?? 0;
    this.heldLength += place.length;
  }

  #sendBatch(places: Required<Place>[]): void {
    for (const { length } of places) this.heldLength -= length;
    const answers = places.filter(({ text }) => text !== null);
    if (answers.length === 0 || this.#peer.connection.state !== 'open') return;
    try {
      this.#send(this.#beforeSend(`[${answers.map(({ text }) => text).join(',')}]`));
    } catch (error) {
      // Besides the hook, the answers may together be too long for a string.
      this.#peer.report(error);
      this.#send(`[${answers.map(({ wire }) => this.#encodeError(wire, INTERNAL_ERROR)).join(',')}]`);
    }
  }

  #encodeError(wire: WireCall, error: RpcError): string | null {
    try {
      return this.#peer.serving.dialect.encodeError(wire, error);
    } catch (failure) {
      // Its data may have a cycle or a BigInt.
      this.#peer.report(failure);
      if (error !== INTERNAL_ERROR) return this.#encodeError(wire, INTERNAL_ERROR);
      // The caller would wait for ever, or take the next reply for this one.
      this.#peer.connection.close(CLOSE_INTERNAL_ERROR, 'A call could not be answered');
      return null;
    }
  }

  #beforeSend(text: string): string {
    const peer = this.#peer;
    return peer.replacementFrom('beforeSend', peer.serving.hooks.beforeSend?.(peer.connection, text)) ?? text;
  }

  #send(text: string | null): void {
    const { connection, serving } = this.#peer;
    if (text === null || connection.state !== 'open') return;
    if (this.isCongested) {
      this.#unsent.push(text);
      return;
    }
    if (!connection.send(text)) {
      if (connection.state !== 'open') return;
      this.isCongested = true;
      const resume = (): void => this.#resume();
      connection.drain().then(resume, resume);
    }
    try {
      this.#peer.watch(serving.hooks.afterSend?.(connection, text));
    } catch (error) {
      this.#peer.report(error);
    }
  }

  #resume(): void {
    this.isCongested = false;
    for (const text of this.#unsent.splice(0)) this.#send(text);
    this.#peer.runner.scheduler.advance();
  }
}
