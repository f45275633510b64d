// What must hold of a play: after each step, once nothing is paused, and at the end.
import assert from 'node:assert/strict';
import type { CloseInfo } from '../../src/index.js';
import { assertPrefix, assertSame } from '../assertions.js';
import type { Play } from './play.js';

/** For frame headers and control frames, which the limit does not stop. */
const QUEUE_SLACK_BYTES = 16 * 1024;

const KiB = 1024;
/** The bounds in docs/limits.md. */
const OWN_BACKLOG_BYTES = 8192 * KiB;
const INBOX_BYTES = 256 * KiB;
const INBOX_BYTES_WHILE_CLOSING = 12 * 1024 * KiB;
const UNPARSED_BYTES = 128 * KiB;
/** What is not counted: compression windows, the shared slab, and the message or chunks in a consumer's hands. */
const UNCOUNTED_BYTES = 400 * KiB;

function sendBound({ socket, producer, connection }: Play, maxBufferedBytes: number): number {
  const waitsForUs = socket.defersWrites || connection.extensions !== '';
  return (
    maxBufferedBytes + (waitsForUs ? OWN_BACKLOG_BYTES : 0) + 2 * producer.longestBytes + QUEUE_SLACK_BYTES
  );
}

/** `liveBytes` are the library's buffers that survived a garbage collection. */
export function checkMemory(play: Play, maxBufferedBytes: number, liveBytes: number): void {
  const { connection, bystander, peer, memoryBytes } = play;
  const allowed = memoryBytes + UNCOUNTED_BYTES + peer.longestBytes;
  assert(liveBytes <= allowed, `${liveBytes} bytes are alive, but memoryBytes is ${memoryBytes}`);

  const inbox =
    connection.state === 'open' && !play.socket.hasPeerEnded ? INBOX_BYTES : INBOX_BYTES_WHILE_CLOSING;
  const incoming = inbox + UNPARSED_BYTES + peer.longestBytes;
  const outgoing = Math.min(
    connection.bufferedBytes + play.producer.offeredBytes,
    sendBound(play, maxBufferedBytes),
  );
  const bound = 2 * (incoming + outgoing + (bystander?.connection.bufferedBytes ?? 0)) + UNCOUNTED_BYTES;
  assert(liveBytes <= bound, `${liveBytes} bytes are alive, but the bounds allow ${bound}`);
}

export function checkAlways(play: Play, maxBufferedBytes: number): void {
  const { connection, consumer, peer } = play;
  assert.ifError(peer.reader.error);
  assertPrefix(consumer.received, peer.arrived, 'The consumer got other messages than the peer sent');
  const { bufferedBytes } = connection;
  const bound = sendBound(play, maxBufferedBytes);
  assert(bufferedBytes >= 0 && bufferedBytes <= bound, `bufferedBytes is ${bufferedBytes}`);
}

/** An open connection that nothing holds up has no work left. */
export function checkCaughtUp({ connection, consumer, producer, peer }: Play): void {
  const sent = peer.sent.map(({ message }) => message);
  assertSame(consumer.received, sent, 'A message is stuck on its way in');
  producer.checkDelivery(peer.reader.messages, true);
  assert.equal(connection.bufferedBytes, 0, 'Bytes are stuck on their way out');
  if (peer.lastPing !== undefined) {
    assert(peer.reader.pongs.map(String).includes(peer.lastPing), 'The latest ping got no pong');
  }
}

export function checkEnd(play: Play, info: CloseInfo, maxBufferedBytes: number): void {
  const { consumer, producer, peer, happened } = play;
  assertSame(consumer.disconnects, [info], 'onDisconnect must come once, with what `closed` gives');
  consumer.checkKeptMessages();
  assert.equal(play.memoryBytes, 0, 'memoryBytes does not return to 0');
  const end = nameOfEnd(info);
  assert(allowedEnds(play, maxBufferedBytes)[end], `Nothing in the scenario explains the end ${end}`);

  const mayDropInput =
    happened.has('terminate') ||
    consumer.hasThrown ||
    !['clean', 'ERR_CONNECTION_LOST', 'ERR_CLOSE_TIMEOUT', 'ERR_INVALID_FRAME'].includes(end);
  if (!mayDropInput) assertSame(consumer.received, peer.arrived, 'A message that arrived whole was lost');
  producer.checkDelivery(peer.reader.messages, info.wasClean && !producer.hasAbortedStream);
  if (info.wasClean) {
    assert.equal(info.code, 4000, "A clean close must report the peer's code");
    assert(peer.reader.closeCode !== undefined, 'The close counts as clean, but the peer got no Close frame');
  }
}

export function nameOfEnd({ error, wasClean }: CloseInfo): string {
  return error?.code ?? (wasClean ? 'clean' : 'terminated');
}

function allowedEnds(
  { happened, peer, consumer, producer }: Play,
  maxBufferedBytes: number,
): Record<string, boolean> {
  return {
    clean: peer.hasSentClose,
    terminated: happened.has('terminate'),
    ERR_CONNECTION_LOST: happened.has('peer ends') || happened.has('peer resets'),
    ERR_CLOSE_TIMEOUT: happened.has('time passes'),
    ERR_HEARTBEAT_TIMEOUT: happened.has('time passes'),
    ERR_INVALID_FRAME: peer.hasBrokenProtocol,
    ERR_HANDLER_FAILED: consumer.hasThrown,
    ERR_SOURCE_FAILED: producer.hasFailingSource,
    ERR_SLOW_READER: producer.offeredBytes + QUEUE_SLACK_BYTES >= maxBufferedBytes,
  };
}
