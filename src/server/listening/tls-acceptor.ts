import type { Socket } from 'node:net';
import {
  createServer,
  type SecureContextOptions,
  type Server,
  type TLSSocket,
  type TlsOptions,
} from 'node:tls';
import { nextTick } from '../../common/event-loop.js';
import { flattenOptions, invalidOption } from '../../common/options.js';
import { ignore } from '../../common/promises.js';
import { HandleTransport } from '../../io/node-internals/handle-transport.js';
import { SocketTransport } from '../../io/socket-transport.js';
import type { ServerContext } from '../context.js';
import { Handshake } from '../handshake/handshake.js';
import { verifiedCertificate } from '../request.js';

const NO_IDENTITY = { key: undefined, cert: undefined, pfx: undefined, passphrase: undefined };
/** Node would silently ignore a change to these. */
const FIXED_OPTIONS = ['requestCert', 'rejectUnauthorized', 'SNICallback'] as const;

/** Puts TLS on sockets that are accepted already, so that limits and the deadline apply from their first byte. */
export class TlsAcceptor {
  readonly #context: ServerContext;
  readonly #server: Server;
  readonly #isUnix: boolean;
  /** As given, since the copy's functions are bound and equal no other. */
  readonly #fixedValues: readonly unknown[];
  #options: TlsOptions;
  readonly #rawSockets = new Set<Socket>();
  /** By the socket's addresses and port, which are all that publicly ties a TLS socket to its raw one. */
  readonly #pending = new Map<string, Handshake>();
  /** Node reports a rejected certificate as the raw socket closes, when the TLS socket has lost its address. */
  #closingAddress: string | undefined;

  constructor(context: ServerContext, given: TlsOptions, isUnix: boolean) {
    const options = flattenOptions(given);
    this.#context = context;
    this.#isUnix = isUnix;
    this.#fixedValues = FIXED_OPTIONS.map((name) => given[name]);
    this.#options = options;
    const settings = { handshakeTimeout: context.handshakeTimeoutMs, ...options, allowHalfOpen: false };
    this.#server = withIdentity(options, () => createServer(settings))
      .on('secureConnection', (socket) => this.#onSecure(socket))
      .on('tlsClientError', (error, socket) => this.#onFailure(error, socket));
  }

  /** `begun` is given if a PROXY protocol header came first. */
  accept(raw: Socket, begun?: Handshake): void {
    this.#rawSockets.add(raw.on('error', ignore).once('close', () => this.#rawSockets.delete(raw)));
    const key = addressKey(raw);
    const handshake = begun ?? new Handshake(this.#context, raw, raw.remoteAddress);
    if (raw.destroyed) return;
    if (key !== null) this.#pending.set(key, handshake);
    raw.once('close', () => {
      if (key === null || this.#pending.get(key) !== handshake) return;
      this.#pending.delete(key);
      this.#closingAddress = handshake.peerAddress;
      nextTick(() => {
        this.#closingAddress = undefined;
      });
      handshake.onClose();
    });
    // A Unix socket has no address to be found by, so its handshake starts over once TLS is up.
    if (key === null) handshake.onClose();
    this.#server.emit('connection', raw);
  }

  /** Also ends those whose TLS is still under way. */
  destroySockets(): void {
    for (const socket of this.#rawSockets) socket.destroy();
  }

  /** Throws, and changes nothing, if the new options are unusable. */
  update(given: SecureContextOptions): void {
    for (const [index, name] of FIXED_OPTIONS.entries()) {
      const value = (given as TlsOptions)[name];
      if (value !== undefined && value !== this.#fixedValues[index]) {
        throw invalidOption(`updateTls cannot change ${name}. Give it to listen`);
      }
    }
    const changes = flattenOptions(given);
    const hasIdentity = changes.key !== undefined || changes.cert !== undefined || changes.pfx !== undefined;
    const options = { ...this.#options, ...(hasIdentity && NO_IDENTITY), ...changes };
    withIdentity(options, () => this.#server.setSecureContext(options));
    this.#options = options;
  }

  #onSecure(socket: TLSSocket): void {
    const transport = HandleTransport.borrow(socket) ?? new SocketTransport(socket);
    const key = addressKey(socket) ?? '';
    const handshake = this.#isUnix
      ? new Handshake(this.#context, transport, undefined)
      : this.#pending.get(key);
    this.#pending.delete(key);
    // A socket that has been reset has no address any more, and must not pass for a Unix socket's peer.
    if (handshake === undefined) transport.destroy();
    else handshake.start(transport, verifiedCertificate(socket));
  }

  #onFailure(error: Error & { reason?: string }, socket: TLSSocket): void {
    const handshake = this.#pending.get(addressKey(socket) ?? '');
    const remoteAddress = handshake?.peerAddress ?? this.#closingAddress ?? socket.remoteAddress;
    const { authorizationError } = socket;
    socket.destroy();
    // Port scans and health checks connect and leave, and a deadline has been counted already.
    const { code } = error as NodeJS.ErrnoException;
    if (!authorizationError && (code === 'ECONNRESET' || code === 'ERR_TLS_HANDSHAKE_TIMEOUT')) return;
    const message = `TLS failed: ${authorizationError ?? error.reason ?? error.message}`;
    this.#context.recordRefusal({
      cause: 'tls',
      status: undefined,
      message,
      remoteAddress,
      request: undefined,
    });
  }
}

function addressKey({ remoteAddress, remotePort, localAddress }: Socket): string | null {
  return remoteAddress === undefined ? null : `${remoteAddress} ${remotePort} ${localAddress}`;
}

/** Node would start without a certificate, and then fail every handshake. */
function withIdentity<Result>(options: TlsOptions, load: () => Result): Result {
  if (!(options.key && options.cert) && !options.pfx && !options.SNICallback && !options.pskCallback) {
    throw invalidOption('tls needs key and cert, or pfx');
  }
  // Node would fall back on the public authorities, from which anyone can get a certificate.
  if (options.requestCert && !options.ca && !options.SNICallback) {
    throw invalidOption('tls.requestCert needs tls.ca, the authority that signs the certificates of clients');
  }
  try {
    return load();
  } catch (error) {
    const advice = 'key, cert and pfx take the contents of files, and an encrypted one needs passphrase';
    throw invalidOption(`The tls options cannot be used (${(error as Error).message}). ${advice}`, error);
  }
}
