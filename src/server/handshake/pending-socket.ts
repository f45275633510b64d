import { Timer } from '../../common/timer.js';
import { unmapAddress } from '../admission/addresses.js';
import type { ServerContext } from '../context.js';

/** How long a socket that will be refused may take to send its request, and then to read the response. */
const GRACE_MS = 2000;
/** Beyond this many, such sockets are closed at once, so that they cannot use up the file descriptors. */
const MAX_REFUSING = 1024;

/** What a socket holds until it is a connection: its share of the server's limits, and one deadline. */
export class PendingSocket {
  peerAddress: string | undefined;
  readonly #context: ServerContext;
  readonly #onDeadline: () => void;
  #deadline: Timer | undefined;
  #ipKey: string | null = null;
  #isReserved = false;

  constructor(context: ServerContext, peerAddress: string | undefined, onDeadline: () => void) {
    this.#context = context;
    this.#onDeadline = onDeadline;
    if (this.setPeer(unmapAddress(peerAddress))) this.setDeadline(context.handshakeTimeoutMs);
  }

  /** Counts the socket for this address. Returns false, and leaves only a short deadline, if that is at its limit. */
  setPeer(address: string | undefined): boolean {
    const context = this.#context;
    this.peerAddress = address;
    // Behind a proxy, only the request will tell which address to count.
    if (context.proxies?.includes(address) || this.acquireIp(address)) return true;
    context.refusing.add(this);
    this.setDeadline(Math.min(GRACE_MS, context.handshakeTimeoutMs));
    return false;
  }

  /** Whether it is kept only to be refused. */
  get isRefusing(): boolean {
    return this.#context.refusing.has(this);
  }

  /** Whether it takes, or has been denied, one of `maxConnectionsPerIp`. */
  get isCountedByIp(): boolean {
    return this.#ipKey !== null || this.isRefusing;
  }

  get mustCloseNow(): boolean {
    return this.#context.refusing.size > MAX_REFUSING && this.isRefusing;
  }

  /** A second try can succeed: a peer's new socket is often accepted before its old one is seen to close. */
  acquireIp(address: string | undefined): boolean {
    const { ipLimiter, refusing, handshakeTimeoutMs } = this.#context;
    if (ipLimiter === null || address === undefined || this.#ipKey !== null) return true;
    this.#ipKey = ipLimiter.acquire(address);
    if (this.#ipKey !== null && refusing.delete(this)) this.setDeadline(handshakeTimeoutMs);
    return this.#ipKey !== null;
  }

  /** Reserves one of `maxConnections`. */
  reserve(): boolean {
    const { connections, draining, reserved, maxConnections } = this.#context;
    this.#isReserved = connections.size + draining.size + reserved < maxConnections;
    if (this.#isReserved) this.#context.reserved++;
    return this.#isReserved;
  }

  /** The caller must release it. */
  takeIpKey(): string | null {
    const key = this.#ipKey;
    this.#ipKey = null;
    return key;
  }

  /** Frees its share of the limits at once, as a client that answers a challenge needs it for its next socket. */
  linger(): void {
    this.release();
    this.#context.refusing.add(this);
    this.setDeadline(GRACE_MS);
  }

  release(): void {
    this.#deadline?.clear();
    this.#context.refusing.delete(this);
    this.#context.ipLimiter?.release(this.#ipKey);
    if (this.#isReserved) this.#context.reserved--;
    this.#ipKey = null;
    this.#isReserved = false;
  }

  setDeadline(timeoutMs: number): void {
    this.#deadline?.clear();
    this.#deadline = new Timer(this.#onDeadline, timeoutMs);
  }
}
