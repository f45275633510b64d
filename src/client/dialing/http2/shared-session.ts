import type { ClientHttp2Session, OutgoingHttpHeaders } from 'node:http2';
import type { Socket } from 'node:net';
import { nextTurn } from '../../../common/event-loop.js';
import { MAX_DELAY_MS } from '../../../common/options.js';
import { defer } from '../../../common/promises.js';
import { Timer } from '../../../common/timer.js';
import { Http2Transport } from '../../../io/http2-transport.js';
import type { DialOptions } from '../../api.js';
import { Attempt } from '../attempt.js';
import type { Destination, ProxyDestination } from '../destination.js';
import { openTransport } from '../proxy.js';
import { guardStream } from './node-faults.js';
import { openSession } from './open-session.js';

/** Long enough for the next request of a challenge or a redirect, or for a prompt reconnect. */
const IDLE_MS = 1000;
/** How long dials wait for the answer to a ping before they take another session. */
const PING_WAIT_MS = 1000;

interface OpenSession {
  readonly session: ClientHttp2Session;
  readonly socket: Socket;
  readonly remoteAddress: string | undefined;
}

/** By `sessionKey`, oldest first. */
const pool = new Map<string, Set<SharedSession>>();

/** An HTTP/2 session, from its first packet on. It lives while dials wait for it or streams use it. */
export class SharedSession {
  readonly #key: string;
  readonly #abandoned = new AbortController();
  readonly #opening: Promise<void>;
  #open: OpenSession | null = null;
  #dials = 0;
  #streams = 0;
  /** Streams that have closed since the last ping that was answered. The server may still count them. */
  #closedStreams = 0;
  #isRetired = false;
  /** The server has been silent for too long. Unlike retirement, this ends if it answers after all. */
  #isSilent = false;
  #pong: Promise<void> | null = null;
  #idleTimer: Timer | undefined;

  static find(key: string): SharedSession | undefined {
    for (const shared of pool.get(key) ?? []) if (shared.takesStreams) return shared;
    return undefined;
  }

  constructor(key: string, server: Destination, proxy: ProxyDestination | null, options: DialOptions) {
    this.#key = key;
    pool.set(key, (pool.get(key) ?? new Set<SharedSession>()).add(this));
    this.#opening = this.#dial(server, proxy, options);
  }

  get takesStreams(): boolean {
    if (this.#isRetired || this.#isSilent) return false;
    if (this.#open === null) return true;
    const { session } = this.#open;
    // Node would queue a stream beyond the limit, until some WebSocket ends.
    return !session.closed && !session.destroyed && this.#streams < streamLimitOf(session);
  }

  /** What a dial must wait for before it asks again, or null once `takesStreams` is the last word. */
  pending(): Promise<void> | null {
    if (this.#open === null) return this.#opening;
    if (!this.takesStreams) return null;
    // Node's server may free a stream's place a moment late, and ends the whole session over one stream too many.
    if (this.#streams + this.#closedStreams >= streamLimitOf(this.#open.session)) this.ping();
    return this.#pong;
  }

  get isLost(): boolean {
    return this.#open?.session.destroyed ?? false;
  }

  /** Keeps the session, and the process, alive until `leave`. */
  join(): void {
    this.#dials++;
    this.#idleTimer?.clear();
    this.#open?.socket.ref();
  }

  leave(): void {
    this.#dials--;
    // Otherwise overlapping dials could wait for one lost SYN for ever.
    if (this.#open === null) this.#isSilent = true;
    this.#closeIfIdle();
  }

  /** Only if nothing is `pending` and it `takesStreams`. */
  request(headers: OutgoingHttpHeaders): Http2Transport {
    const { session, remoteAddress } = this.#open as OpenSession;
    const stream = session.request(headers);
    guardStream(session, stream);
    let wasRefused = false;
    this.#streams++;
    stream.once('response', (response) => {
      wasRefused = response[':status'] !== 200;
    });
    stream.once('close', () => {
      this.#streams--;
      this.#closedStreams++;
      // A timeout may be why, and the next dial must not wait on the same dead socket.
      if (!wasRefused && !transport.hasPeerEnded) this.ping();
      this.#closeIfIdle();
    });
    const transport = new Http2Transport(stream, remoteAddress);
    return transport;
  }

  /** Makes new dials wait until the server has shown that it is alive, and has seen what was sent so far. */
  ping(): void {
    const session = this.#open?.session;
    if (session === undefined || session.destroyed || this.#isRetired || this.#pong !== null) return;
    const closedBefore = this.#closedStreams;
    const decided = defer();
    this.#pong = decided.promise;
    const timer = new Timer(() => {
      this.#isSilent = true;
      decided.resolve();
    }, PING_WAIT_MS).unref();
    // With an error too: the session has then closed.
    session.ping(() => {
      timer.clear();
      this.#pong = null;
      this.#closedStreams -= closedBefore;
      this.#isSilent = false;
      decided.resolve();
    });
  }

  /** Its streams go on, but it gets no new ones. */
  retire(): void {
    this.#isRetired = true;
    const sessions = pool.get(this.#key);
    if (sessions?.delete(this) && sessions.size === 0) pool.delete(this.#key);
  }

  async #dial(server: Destination, proxy: ProxyDestination | null, options: DialOptions): Promise<void> {
    // Each dial has its own deadline and signal. This one ends when the last of them has left.
    const { signal } = this.#abandoned;
    const attempt = new Attempt({
      maxHeaderBytes: options.maxHeaderBytes,
      handshakeTimeoutMs: MAX_DELAY_MS,
      signal,
    });
    // As the key has it. The variable may change while a tunnel opens.
    const rejectUnauthorized = process.env.NODE_TLS_REJECT_UNAUTHORIZED !== '0';
    // With http/1.1 beside it, a server without HTTP/2 says so, where it would otherwise break off TLS.
    const tls = { rejectUnauthorized, ...server.tls, ALPNProtocols: ['h2', 'http/1.1'] };
    try {
      const transport = await openTransport(attempt, { ...server, tls }, proxy, options);
      const session = await openSession(attempt, transport, server.target);
      attempt.succeed();
      this.#open = { session, socket: transport.socket as Socket, remoteAddress: transport.remoteAddress };
      this.#isSilent = false;
      session.on('goaway', () => this.retire()).on('close', () => this.retire());
      this.#closeIfIdle();
    } catch (error) {
      this.retire();
      throw error;
    } finally {
      attempt.end();
    }
  }

  #closeIfIdle(): void {
    if (this.#dials + this.#streams > 0) return;
    if (this.#open === null) {
      this.retire();
      this.#abandoned.abort();
      return;
    }
    const { session, socket } = this.#open;
    socket.unref();
    this.#idleTimer?.clear();
    this.#idleTimer = new Timer(() => {
      this.retire();
      session.destroy();
      // After the GOAWAY. Node would wait for a dead peer to take it.
      nextTurn(() => socket.destroy());
    }, IDLE_MS).unref();
  }
}

function streamLimitOf({ remoteSettings }: ClientHttp2Session): number {
  return remoteSettings.maxConcurrentStreams ?? Number.POSITIVE_INFINITY;
}
