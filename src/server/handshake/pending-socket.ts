import { Timer } from '../../common/timer.js';
import { unmapAddress } from '../admission/addresses.js';
import type { Hub } from '../context.js';
import type { Handshake } from './handshake.js';

/** How long a socket that will be refused may take to say its request, and then to read the answer. */
const GRACE_MS = 2000;
/** Beyond this many, such sockets get no grace, so that they cannot use up the file descriptors. */
const MAX_UNWELCOME = 1024;

/** What a socket holds until it is a connection: its share of the server's limits, and one deadline. */
export class Guest {
  readonly peerAddress: string | undefined;
  /** Whether it is kept only to be refused. */
  isUnwelcome = false;
  readonly #hub: Hub;
  readonly #handshake: Handshake;
  #deadline: Timer;
  #ipSlot: string | null = null;
  #hasSeat = false;

  constructor(hub: Hub, handshake: Handshake, peerAddress: string | undefined) {
    this.peerAddress = unmapAddress(peerAddress);
    this.#hub = hub;
    this.#handshake = handshake;
    hub.handshakes.add(handshake);
    // Behind a proxy, only the request will tell whose slot to take.
    const isProxy = hub.proxies?.includes(this.peerAddress);
    if (!isProxy && !this.takeIpSlot(this.peerAddress)) this.#setUnwelcome(true);
    const timeoutMs = this.isUnwelcome ? Math.min(GRACE_MS, hub.handshakeTimeoutMs) : hub.handshakeTimeoutMs;
    this.#deadline = this.#startDeadline(timeoutMs);
  }

  get isOneTooMany(): boolean {
    return this.isUnwelcome && this.#hub.unwelcome > MAX_UNWELCOME;
  }

  /** A second try can succeed: a peer's new socket is often accepted before its old one is seen to close. */
  takeIpSlot(address: string | undefined): boolean {
    const { ipSlots, handshakeTimeoutMs } = this.#hub;
    if (ipSlots === null || address === undefined || this.#ipSlot !== null) return true;
    this.#ipSlot = ipSlots.take(address);
    if (this.#ipSlot !== null && this.isUnwelcome) {
      this.#setUnwelcome(false);
      this.#restartDeadline(handshakeTimeoutMs);
    }
    return this.#ipSlot !== null;
  }

  /** Takes one of `maxConnections`. */
  takeSeat(): boolean {
    const hub = this.#hub;
    this.#hasSeat = hub.connections.size + hub.draining.size + hub.admitted < hub.maxConnections;
    if (this.#hasSeat) hub.admitted++;
    return this.#hasSeat;
  }

  handOverIpSlot(): string | null {
    const slot = this.#ipSlot;
    this.#ipSlot = null;
    return slot;
  }

  /** Frees the slots, so that an answer to a challenge finds them. Returns false if there is no room to wait. */
  linger(): boolean {
    this.#releaseSlots();
    this.#setUnwelcome(true);
    this.#restartDeadline(GRACE_MS);
    return !this.isOneTooMany;
  }

  leave(): void {
    this.#deadline.clear();
    this.#releaseSlots();
    this.#setUnwelcome(false);
    this.#hub.handshakes.delete(this.#handshake);
    this.#hub.onProgress?.();
  }

  #releaseSlots(): void {
    if (this.#ipSlot !== null) this.#hub.ipSlots?.release(this.#ipSlot);
    if (this.#hasSeat) this.#hub.admitted--;
    this.#ipSlot = null;
    this.#hasSeat = false;
  }

  #setUnwelcome(isUnwelcome: boolean): void {
    if (isUnwelcome !== this.isUnwelcome) this.#hub.unwelcome += isUnwelcome ? 1 : -1;
    this.isUnwelcome = isUnwelcome;
  }

  #restartDeadline(timeoutMs: number): void {
    this.#deadline.clear();
    this.#deadline = this.#startDeadline(timeoutMs);
  }

  #startDeadline(timeoutMs: number): Timer {
    return new Timer(() => this.#handshake.onDeadline(), timeoutMs);
  }
}
