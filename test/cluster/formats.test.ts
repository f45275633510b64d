// Nodes of two releases run side by side, so every later release must read fixtures/version-1.json. Never edit it.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { BROADCAST_CHANNEL, channelOfNode, channelOfTopic } from '../../src/cluster/formats/channels.js';
import { decodeEnvelope, encodeEnvelope } from '../../src/cluster/formats/envelope.js';
import { decodeNode, decodeRoute, encodeNode, encodeRoute } from '../../src/cluster/formats/records.js';
import { envelopeOf } from './envelopes.js';
import { BEAT_MS, errorWith, TestCluster } from './support.js';

const fixture = JSON.parse(readFileSync(new URL('fixtures/version-1.json', import.meta.url), 'utf8'));
const envelope = Buffer.from(fixture.envelope, 'base64');
const ID = 'q0Zt3-kYw_8hTn5LxV2bAg';

const changed = (record, fields) => JSON.stringify({ ...JSON.parse(record), ...fields });
const malformed = (words) => errorWith('ERR_CLUSTER_FORMAT', words);

describe('version 1', () => {
  test('records are read by a node', async () => {
    const testCluster = new TestCluster();
    const { cluster } = await testCluster.node();
    const records = await testCluster.records();
    await records.putNode(ID, fixture.node, BEAT_MS);
    await records.putRoutes(new Map([['c3', fixture.route]]), BEAT_MS);
    expect(await cluster.nodes()).toContainEqual({
      id: ID,
      url: 'ws://node-a.example:8080',
      status: 'active',
      connections: 12,
      maxConnections: 1000,
      cpu: 0.25,
      memory: 0.0125,
      metadata: { zone: 'eu' },
    });
    expect(await cluster.locate('c3')).toEqual({ nodeId: ID, metadata: { user: 'Zoë' } });
  });

  test('records may leave out the url, the limit and a route’s metadata', () => {
    expect(decodeNode(fixture.bareNode)).toMatchObject({
      url: undefined,
      status: 'draining',
      maxConnections: Number.POSITIVE_INFINITY,
    });
    expect(decodeRoute(fixture.bareRoute)).toEqual({ nodeId: ID, metadata: undefined });
  });

  test('an envelope has four types of item', () => {
    const publish = { type: 'publish', topic: 'news/é', except: ['c1', 'c2'], compress: false };
    expect(decodeEnvelope(envelope)).toEqual({
      from: ID,
      sequence: 42,
      entries: [
        { item: { ...publish, isText: true, length: 4 }, payload: 'Zoë' },
        {
          item: { type: 'broadcast', replaceKey: 'price', isText: false, length: 3 },
          payload: Buffer.of(0, 255, 128),
        },
        { item: { type: 'send', to: 'c3', call: 7, isText: true, length: 2 }, payload: 'hi' },
        { item: { type: 'receipt', length: 0, call: 9, isQueued: true }, payload: Buffer.of() },
      ],
      unknownTypes: [],
    });
  });

  test('is what this release writes', () => {
    for (const record of [fixture.node, fixture.bareNode])
      expect(encodeNode(decodeNode(record))).toBe(record);
    for (const record of [fixture.route, fixture.bareRoute])
      expect(encodeRoute(decodeRoute(record))).toBe(record);
    expect(encodeEnvelope(decodeEnvelope(envelope))).toEqual(envelope);
  });

  test('names the channels', () => {
    const { broadcast, node, topics } = fixture.channels;
    expect([BROADCAST_CHANNEL, channelOfNode(ID)]).toEqual([broadcast, node]);
    expect(topics.map(([topic]) => [topic, channelOfTopic(topic)])).toEqual(topics);
  });
});

describe('from a later release', () => {
  test('unknown fields are ignored, and an unknown status takes no clients', () => {
    expect(decodeNode(changed(fixture.node, { disk: 1 }))).toEqual(decodeNode(fixture.node));
    expect(decodeRoute(changed(fixture.route, { since: 1 }))).toEqual(decodeRoute(fixture.route));
    expect(decodeNode(changed(fixture.node, { status: 'warming' })).status).toBe('draining');
  });

  test('an envelope’s unknown fields do not reach the server, which would refuse them', async () => {
    const node = await new TestCluster().node();
    const peer = await node.connect(['news']);
    const items = [
      { type: 'publish', topic: 'news' },
      { type: 'broadcast' },
      { type: 'send', to: peer.id, call: 1 },
    ].map((item) => ({ ...item, isText: true, length: 1, priority: 9 }));
    node.transport.deliver(envelopeOf({ from: ID, sequence: 1, trace: 'abc', items }, '123'));
    expect(await peer.texts()).toEqual(['1', '2', '3']);
    expect(node.errors).toEqual([]);
  });

  test.each(['kick', 'constructor', '__proto__'])('an item of the type %s is stepped over', (type) => {
    const opened = decodeEnvelope(envelopeOf({ from: ID, sequence: 1, items: [{ type, length: 1 }] }, 'x'));
    expect(opened).toMatchObject({ entries: [], unknownTypes: [type] });
  });

  test('another version is refused by its number, whatever follows it', () => {
    const refusal = malformed('format version 2, and this release reads only 1');
    expect(() => decodeNode('{"version":2}')).toThrow(refusal);
    expect(() => decodeRoute(changed(fixture.route, { version: 2 }))).toThrow(refusal);
    expect(() => decodeEnvelope(Buffer.from('FW\x02'))).toThrow(refusal);
  });
});

test.each([
  [{ version: '1' }, 'no format version'],
  [{ id: 'a\nb' }, 'id must be'],
  [{ url: 7 }, 'url must be'],
  [{ beat: undefined }, 'beat must be'],
  [{ status: null }, 'status must be'],
  [{ connections: 1.5 }, 'connections must be'],
  [{ maxConnections: '9' }, 'maxConnections must be'],
  [{ cpu: -1 }, 'cpu must be'],
  [{ memory: null }, 'memory must be'],
  [{ metadata: [] }, 'metadata must be'],
])('a node’s record with %j is refused', (fields, words) => {
  expect(() => decodeNode(changed(fixture.node, fields))).toThrow(malformed(words));
});

const headOf = (fields) => ({ from: ID, sequence: 1, items: [], ...fields });
const withItem = (fields, payload) =>
  envelopeOf(headOf({ items: [{ type: 'broadcast', isText: true, length: 0, ...fields }] }), payload);

test.each([
  ['not an envelope', Buffer.of()],
  ['cut short', Buffer.from('FW\x01\xff\xff\xff\xff{}', 'latin1')],
  ['not UTF-8', envelopeOf(Buffer.of(255))],
  ['head is not a JSON object', envelopeOf([])],
  ['from must be', envelopeOf(headOf({ from: '' }))],
  ['sequence must be', envelopeOf(headOf({ sequence: 2 ** 53 }))],
  ['items must be', envelopeOf(headOf({ items: { length: 1 } }))],
  ['item is not a JSON object', envelopeOf(headOf({ items: [null] }))],
  ['length must be', withItem({ length: -1 })],
  ['isText must be', withItem({ isText: 1 })],
  ['except must be', withItem({ except: [7] })],
  ['compress must be', withItem({ compress: null })],
  ['replaceKey must be', withItem({ replaceKey: 7 })],
  ['to must be', withItem({ type: 'send', call: 1 })],
  ['isQueued must be', withItem({ type: 'receipt', call: 1 })],
  ['not UTF-8', withItem({ length: 1 }, [255])],
  ['bytes after its last item', withItem({}, 'x')],
])('an envelope is refused: %s', (words, bytes) => {
  expect(() => decodeEnvelope(bytes)).toThrow(malformed(words));
});
