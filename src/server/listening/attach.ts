// Takes upgrades from node:http, node:https and node:http2.
import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { UsageError } from '../../common/errors.js';
import { ignore } from '../../common/promises.js';
import { Timer } from '../../common/timer.js';
import { HandleTransport } from '../../io/node-internals/handle-transport.js';
import { SocketTransport } from '../../io/socket-transport.js';
import { asksForWebSocket } from '../../protocol/handshake.js';
import { addField, lowerCaseName, type RequestHead } from '../../protocol/http-head.js';
import { contextFor, type ServerContext } from '../context.js';
import { Handshake } from '../handshake/handshake.js';
import { hasLostAddress, verifiedCertificate } from '../request.js';
import { takeStreams } from './http2-streams.js';
import { declineUpgrades } from './other-upgrades.js';

/** What a parent process can send along with a socket. */
export type PlainRequest = Pick<IncomingMessage, 'method' | 'url' | 'headers' | 'httpVersion'>;

interface Attachment {
  readonly contexts: ServerContext[];
  undo(): void;
}

/** The servers on one HTTP server share a listener, so that they can tell when none of them takes a path. */
const attached = new WeakMap<EventEmitter, Attachment>();
/** A mark on the socket. In a WeakSet, each socket would outlive the young generation's collections. */
const TAKEN = Symbol('taken by finwire');

/** Returns a function that undoes it. */
export function attach(httpServer: EventEmitter, context: ServerContext): () => void {
  const { contexts, undo } = attached.get(httpServer) ?? attachFirst(httpServer);
  contexts.push(context);
  return () => {
    contexts.splice(contexts.indexOf(context), 1);
    if (contexts.length === 0) undo();
  };
}

function attachFirst(httpServer: EventEmitter): Attachment {
  const contexts: ServerContext[] = [];
  const stopDeclining = declineUpgrades(httpServer);
  const stopTakingStreams = takeStreams(httpServer, contexts);
  const undo = (): void => {
    stopDeclining();
    stopTakingStreams();
    attached.delete(httpServer.off('upgrade', onUpgrade));
  };
  attached.set(httpServer.on('upgrade', onUpgrade), { contexts, undo });
  return { contexts, undo };
}

export function takeUpgrade(
  context: ServerContext,
  raw: IncomingMessage | PlainRequest,
  socket: Duplex,
  early: Buffer,
  head = headOf(raw),
): void {
  if (TAKEN in socket) {
    throw new UsageError('ERR_INVALID_STATE', 'This socket has been handed to a WebSocketServer already');
  }
  (socket as Duplex & { [TAKEN]?: true })[TAKEN] = true;
  // Of a request we need no more than its socket.
  const request = ((raw as IncomingMessage).socket ? raw : { socket }) as IncomingMessage;
  if (isGone(request, socket, early)) {
    socket.destroy();
    return;
  }
  // Made before the wait, which its deadline and the server's limits thus cover.
  const handshake = new Handshake(context, socket, request.socket.remoteAddress);
  const start = (): void => {
    if (isGone(request, socket, early)) {
      handshake.destroy();
      return;
    }
    if (socket instanceof Socket && socket.setNoDelay(true).timeout) socket.setTimeout(0);
    const transport = HandleTransport.borrow(socket) ?? onStream(socket);
    handshake.start(transport, verifiedCertificate(request.socket), head, raw as IncomingMessage);
    if (early.length > 0) transport.receiveChunk(early);
    if (socket.readableEnded) transport.receiveEnd();
  };
  if (earlierResponse(request) === null) start();
  else waitForTurn(request, socket, start);
}

function onStream(socket: Duplex): SocketTransport {
  // Node stops a socket whose responses pile up, and leaves its stream in mid-read. An empty push ends that read.
  if (socket instanceof Socket) socket.push('');
  return new SocketTransport(socket);
}

/** The peer may have left while the application was deciding. Frames from before its FIN are still owed. */
function isGone(request: IncomingMessage, socket: Duplex, early: Buffer): boolean {
  const hasInput = socket.readable || early.length > 0;
  return !hasInput || !socket.writable || hasLostAddress(request.socket);
}

/**
 * The unfinished response to a request that came before this one on its socket. Node announces an upgrade without
 * waiting for it, and has no documented way to ask. A framework may assign one to the upgrade request itself.
 */
function earlierResponse(request: IncomingMessage): ServerResponse | null {
  const response = (request.socket as { _httpMessage?: ServerResponse | null })._httpMessage;
  return response && response.req !== request ? response : null;
}

/** Also calls back if the socket closes first. */
function afterEarlierResponses(request: IncomingMessage, then: () => void): void {
  const response = earlierResponse(request);
  if (response === null || request.socket.destroyed) then();
  else response.once('close', () => afterEarlierResponses(request, then));
}

/** Handles the events of a socket that Node has stopped watching, and still writes responses to. */
function waitForTurn(request: IncomingMessage, socket: Duplex, then: () => void): void {
  const passDrainOn = (): void => {
    const response = earlierResponse(request);
    if (response === null || !Reflect.get(Object.getPrototypeOf(response), 'writableNeedDrain', response))
      return;
    // Only Node can clear its own flag, and `pipe` would wait for a further drain.
    const get = (): boolean => request.socket.writableNeedDrain;
    Object.defineProperty(response, 'writableNeedDrain', { configurable: true, get }).emit('drain');
  };
  // Node resumes the socket as its responses go out, and frames would flow to nobody.
  const keepPaused = (): void => void socket.pause();
  request.socket.on('drain', passDrainOn);
  socket.on('resume', keepPaused).on('error', ignore);
  afterEarlierResponses(request, () => {
    request.socket.off('drain', passDrainOn);
    socket.off('resume', keepPaused);
    then();
  });
}

function onUpgrade(this: EventEmitter, request: IncomingMessage, socket: Duplex, early: Buffer): void {
  const contexts = attached.get(this)?.contexts;
  if (contexts === undefined || TAKEN in socket) return;
  const head = headOf(request);
  const isOnlyListener = this.listenerCount('upgrade') === 1;
  if (isOnlyListener && contexts.length === 1) {
    takeUpgrade(contexts[0], request, socket, early, head);
    return;
  }
  const target = contextFor(contexts, head.target);
  const isOurs = target !== undefined && asksForWebSocket(head);
  if (isOnlyListener || (isOurs && !isInUse(socket))) {
    takeUpgrade(target ?? contexts[0], request, socket, early, head);
  } else {
    leaveToOthers(request, socket, contexts[0].handshakeTimeoutMs);
  }
}

function isInUse(socket: Duplex): boolean {
  const isRead = socket.listenerCount('data') > 0 || socket.listenerCount('readable') > 0;
  return TAKEN in socket || !socket.writable || isRead;
}

/** The other listeners may not want it either, and Node has stopped watching it: a reset would end the process. */
function leaveToOthers(request: IncomingMessage, socket: Duplex, timeoutMs: number): void {
  // The bytes of earlier responses are no sign of an answer.
  let writtenBefore: number | null = null;
  afterEarlierResponses(request, () => {
    writtenBefore = request.socket.bytesWritten;
  });
  const deadline = new Timer(() => {
    const isAnswered = writtenBefore !== null && request.socket.bytesWritten !== writtenBefore;
    if (!isInUse(socket) && !isAnswered) socket.destroy();
  }, timeoutMs).unref();
  socket.on('error', ignore).once('close', () => deadline.clear());
}

/** From the raw headers if it has them, as Node's own view drops the repeats of some. */
function headOf(request: PlainRequest & { rawHeaders?: string[] }): RequestHead {
  const { method = '', url = '', httpVersion = '1.1', rawHeaders = listFields(request.headers) } = request;
  const headers: Record<string, string> = Object.create(null);
  for (let at = 0; at < rawHeaders.length; at += 2) {
    addField(headers, lowerCaseName(rawHeaders[at]), rawHeaders[at + 1]);
  }
  return { method, target: url, version: httpVersion, headers };
}

function listFields(headers: PlainRequest['headers']): string[] {
  return Object.entries(headers).flatMap(([name, values]) =>
    [values ?? []].flat().flatMap((value) => [name, String(value)]),
  );
}
