import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import type { ServerOptions } from '../../src/index.js';
import { ServerContext } from '../../src/server/context.js';
import { Handshake } from '../../src/server/handshake/handshake.js';
import { assertSame } from '../assertions.js';
import { mostly, rarely } from '../generators/choices.js';
import { cut, cuts } from '../generators/cuts.js';
import { FirstByte, FrameEncoder } from '../generators/frames.js';
import { mutateText, mutations } from '../generators/mutations.js';
import { UPGRADE_HEADERS } from '../simulation/endpoints.js';
import { simulate, type World } from '../simulation/world.js';
import { defineTarget } from '../target.js';

const REQUIRED = Object.entries(UPGRADE_HEADERS).map(([name, value]) => `${name}: ${value}`);
const HARMLESS = [
  'Origin: https://example.com',
  'Sec-WebSocket-Protocol: other, chat',
  'Cookie: a=b; c="%"',
  'X-Forwarded-For: [2001:db8::1]:80',
  'Content-Length: 0',
];
const FATAL = [
  'Origin: https://example.org',
  'Host: example.org',
  'Sec-WebSocket-Version: 8',
  'Sec-WebSocket-Protocol: a b',
  'Transfer-Encoding: chunked',
  ' folded',
  `Padding: ${'x'.repeat(1024)}`,
];

export const handshake = defineTarget({
  name: 'handshake',
  summary: "The server's whole handshake, from the first byte to a message or a refusal",
  weight: 2,
  input: fc.record({
    target: fc.constantFrom('/', '/a%2Fb/%?c=%ff', 'http://example.com?a'),
    lines: fc.subarray(HARMLESS).chain((extra) => {
      const lines = [...REQUIRED, ...extra];
      return fc.shuffledSubarray(lines, { minLength: lines.length });
    }),
    fatalLine: mostly(fc.constant(undefined), fc.constantFrom(...FATAL)),
    decidesLater: fc.boolean(),
    peerStalls: rarely,
    mutations,
    cuts,
  }),
  check: ({ target, lines, fatalLine, mutations, cuts, ...manner }) =>
    simulate(async (world) => {
      const fields = [...lines, fatalLine].filter(Boolean);
      const head = mutateText(`GET ${target} HTTP/1.1\r\n${fields.join('\r\n')}\r\n\r\n`, mutations);
      const frame = new FrameEncoder(true, false).frame(FirstByte.text, Buffer.from('early'));
      const wire = Buffer.concat([Buffer.from(head, 'latin1'), frame]);
      const whole = await serve(world, [wire], manner);
      assertSame(await serve(world, cut(wire, cuts), manner), whole, 'Cutting the input changed the outcome');

      const status = /^HTTP\/1\.1 (\d{3}) /.exec(whole.response)?.[1] ?? 'no answer';
      assert.match(status, /^(?:101|4\d\d|no answer)$/);
      if (status === '101') {
        const key = /^sec-websocket-key:[ \t]*(\S+)/im.exec(head)?.[1];
        const accept = createHash('sha1')
          .update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
          .digest('base64');
        assert(whole.response.includes(`\r\nSec-WebSocket-Accept: ${accept}\r\n`), 'The key is not answered');
        assert.equal(whole.events.filter((event) => event === 'disconnect').length, 1);
      } else {
        assertSame(whole.events, [], 'A handler ran without an upgrade');
      }
      if (mutations.length === 0) {
        assertSame(
          whole.events,
          fatalLine ? [] : ['connect', 'early', 'disconnect'],
          `The answer is ${status}`,
        );
      }
      return status;
    }),
});

async function serve(world: World, chunks: Buffer[], manner: { decidesLater: boolean; peerStalls: boolean }) {
  const events: string[] = [];
  const options: ServerOptions = {
    compression: true,
    protocols: ['chat'],
    maxHeaderBytes: 1024,
    maxConnections: 1,
    maxConnectionsPerIp: 1,
    trustProxy: ['192.0.2.0/24'],
    onUpgrade({ query, cookies, protocols }) {
      const parsedOnDemand = { query, cookies, protocols };
      return manner.decidesLater
        ? new Promise((resolve) => setImmediate(resolve, parsedOnDemand))
        : parsedOnDemand;
    },
    onConnect: () => events.push('connect'),
    onMessage: (_connection, { text }) => events.push(text),
    onDisconnect: () => events.push('disconnect'),
    onError: (error) => world.escaped.push(error),
  };
  const context = new ServerContext({}, options);
  const socket = world.socket();
  let output = '';
  socket.onOutput = (bytes) => {
    output += bytes.toString('latin1');
  };
  new Handshake(context, socket, socket.remoteAddress).start(socket, undefined);
  for (const chunk of chunks) socket.peerWrites(chunk);
  if (!manner.peerStalls) socket.peerEnds();
  await world.clock.settle();
  if (manner.peerStalls) await world.clock.advance(120_000);

  const held = context.connections.size + context.handshakes.size + context.reserved + context.refusing.size;
  assert.equal(held, 0, 'The server still counts the socket');
  return { response: output.replace(/^Date: .*\r\n/m, ''), events };
}
