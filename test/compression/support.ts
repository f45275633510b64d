// A peer's half of permessage-deflate, on zlib alone, and a view of the zlib states in this process.
import { createHook } from 'node:async_hooks';
import { constants, createInflateRaw, deflateRawSync, inflateRawSync } from 'node:zlib';
import { expect, onTestFinished } from 'vitest';
import { deflateNow, inflateNow } from '../../src/compression/zlib.js';
import { hex, Op } from '../support/raw-frames.js';
import { noise } from '../support/traffic.js';

export const RSV1 = 4;
export const NO_TAKEOVER = 'server_no_context_takeover; client_no_context_takeover';
const SYNC_FLUSH = { finishFlush: constants.Z_SYNC_FLUSH };

export function extensionHeader(parameters = '') {
  return { 'Sec-WebSocket-Extensions': `permessage-deflate${parameters && `; ${parameters}`}` };
}

/** Our end, with takeover and no threshold unless `options` says otherwise, and a raw peer. */
export function openCompressed(role, options = {}, parameters = '') {
  const compression = { contextTakeover: true, threshold: 0, ...options.compression };
  return role.withRawPeer({ ...options, compression }, extensionHeader(parameters));
}

/** ASCII that compresses well, and the same for the same `seed`. */
export function prose(length, seed = 0) {
  const words = noise(1024, 200).toString('base64').match(/.{8}/g);
  const picks = noise(Math.ceil(length / 8), seed);
  return Array.from(picks, (pick) => words[pick % words.length])
    .join('')
    .slice(0, length);
}

/** A message's payload. */
export function deflate(data, options = {}) {
  return deflateRawSync(data, { ...SYNC_FLUSH, ...options }).subarray(0, -4);
}

export function sendCompressed(peer, opcode, payload, fragmentBytes = Infinity) {
  const frames = [];
  for (let at = 0; at === 0 || at < payload.length; at += fragmentBytes) {
    const options = { rsv: at === 0 ? RSV1 : 0, fin: at + fragmentBytes >= payload.length };
    frames.push(
      peer.frame(at === 0 ? opcode : Op.continuation, payload.subarray(at, at + fragmentBytes), options),
    );
  }
  return peer.write(Buffer.concat(frames));
}

/** One direction of a connection. It keeps no more than the agreed window, so a reference past it throws. */
export class Direction {
  #dictionary;

  constructor({ takeover = true, windowBits = 15 } = {}) {
    this.takeover = takeover;
    this.windowBits = windowBits;
  }

  deflate(data) {
    const payload = deflate(data, { windowBits: Math.max(this.windowBits, 9), dictionary: this.#dictionary });
    this.#remember(Buffer.from(data));
    return payload;
  }

  /** The text of a frame that holds a whole message. */
  text({ rsv, payload }) {
    if (rsv !== RSV1) return payload.toString();
    const { windowBits } = this;
    // zlib also resolves references within its output buffer, so that must be no larger than the window.
    const options = { ...SYNC_FLUSH, windowBits, chunkSize: 2 ** windowBits, dictionary: this.#dictionary };
    const bytes = inflateRawSync(Buffer.concat([payload, hex('00 00 ff ff')]), options);
    this.#remember(bytes);
    return bytes.toString();
  }

  #remember(bytes) {
    if (!this.takeover) return;
    this.#dictionary = Buffer.concat([this.#dictionary ?? hex(''), bytes]).subarray(-(2 ** this.windowBits));
  }
}

export async function expectFailure({ peer, events }, closeCode, errorCode) {
  expect((await peer.readClose()).code).toBe(closeCode);
  peer.end();
  expect((await events.disconnect.next()).error.code).toBe(errorCode);
  expect(events.error.all).toEqual([]);
}

/**
 * From now on: the zlib states `created`, those still `open`, their `peak`, and `callbacks` from the pool. The
 * states that the whole process shares do not count, but `reused` says how often one of them started afresh.
 */
export function watchZlib() {
  const ids = new Set();
  const watch = { created: 0, open: 0, peak: 0, callbacks: 0, reused: 0 };
  for (let windowBits = 9; windowBits <= 15; windowBits++) deflateNow(hex('00'), { level: 1, windowBits });
  inflateNow(hex('03 00'), 1);
  const probe = createInflateRaw();
  const prototype = Object.getPrototypeOf(probe._handle);
  const { reset } = prototype;
  probe.close();
  prototype.reset = function () {
    watch.reused++;
    reset.call(this);
  };
  onTestFinished(() => void Object.assign(prototype, { reset }));
  const hook = createHook({
    init(id, type, _trigger, handle) {
      if (type !== 'ZLIB') return;
      ids.add(id);
      watch.created++;
      watch.peak = Math.max(watch.peak, ++watch.open);
      handle.close = () => {
        watch.open--;
        delete handle.close;
        handle.close();
      };
    },
    before(id) {
      if (ids.has(id)) watch.callbacks++;
    },
  }).enable();
  onTestFinished(() => void hook.disable());
  return watch;
}
