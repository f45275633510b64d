// What browsers load, here over ws's WebSocket. test/interop/browser-client.test.ts runs it in Chromium.
import { afterEach, beforeEach, onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import * as browser from '../../../src/browser.js';
import * as node from '../../../src/index.js';
import { startRawServer } from '../../support/raw-peer.js';
import { record } from '../../support/recorder.js';

/** A test that runs on both shows that they behave alike. */
export const BUILDS = [
  ['in Node', node],
  ['in a browser', browser],
];

export function useGlobalWebSocket() {
  beforeEach(() => void vi.stubGlobal('WebSocket', WebSocket));
  afterEach(() => void vi.unstubAllGlobals());
}

/** `record`, without the handlers that a browser lacks. */
export function recordInBoth(given) {
  const { options, events } = record(given);
  return { options: { ...options, onPing: undefined, onPong: undefined }, events };
}

/** A client with recorded handlers, and the raw `peer` that it is connected to. */
export async function connectToRaw({ connect }, given = {}) {
  const server = await startRawServer();
  const { options, events } = recordInBoth(given);
  const [connection, peer] = await Promise.all([connect(server.url, options), server.accept()]);
  onTestFinished(() => connection.terminate());
  return { connection, peer, events };
}

export const textsOf = (messages) => messages.map(({ text }) => text);
