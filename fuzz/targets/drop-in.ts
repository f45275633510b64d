import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import DropIn from '../../src/ws/index.js';
import { assertPrefix, assertSame } from '../assertions.js';
import { mostly, rarely } from '../generators/choices.js';
import { cut, cuts } from '../generators/cuts.js';
import { type Compression, closeCode, compression, FrameEncoder, items } from '../generators/frames.js';
import { mutate, mutations } from '../generators/mutations.js';
import { size } from '../generators/payloads.js';
import { type Role, role } from '../simulation/endpoints.js';
import { simulate, type World } from '../simulation/world.js';
import { fingerprint, WsReader } from '../simulation/ws-reader.js';
import { defineTarget } from '../target.js';

// Untyped, as @types/ws leaves out setSocket and PerMessageDeflate.
const Original = createRequire(import.meta.url)('ws');

const ABNORMAL = 'close 1006 ';
/** finwire reports these at the first byte that shows them, and ws at the end of the message or frame. */
const EARLY_FAULTS: unknown[] = ['WS_ERR_INVALID_UTF8', 'WS_ERR_TOO_MANY_BUFFERED_PARTS'];

interface Setup {
  readonly role: Role;
  readonly compression: Compression | false;
  readonly binaryType: string;
  readonly options: object;
}

interface Reception {
  readonly events: string[];
  readonly error: NodeJS.ErrnoException | undefined;
  /** The pongs and the close code that it sent. */
  readonly answers: unknown[];
}

export const dropIn = defineTarget({
  name: 'drop-in',
  summary: 'finwire/ws makes of any bytes the events, errors and answers that ws makes',
  weight: 4,
  input: fc.record({
    role,
    compression: fc.oneof(fc.constant(false as const), compression),
    binaryType: fc.constantFrom('nodebuffer', 'arraybuffer', 'fragments'),
    options: fc.record({
      maxPayload: mostly(fc.constant(104_857_600), size),
      maxFragments: mostly(fc.constant(0), fc.nat(5)),
      skipUTF8Validation: rarely,
      allowSynchronousEvents: rarely.map((isRare) => !isRare),
    }),
    items,
    closeCode,
    mutations,
    cuts,
  }),
  check: ({ items, closeCode, mutations, cuts, ...setup }) =>
    simulate(async (world) => {
      const encoder = new FrameEncoder(setup.role === 'server', setup.compression);
      const wire = mutate(encoder.conversation(items, closeCode), mutations);
      const theirs = await receive(world, Original, setup, cut(wire, cuts));
      // ws refuses a length before the masking key has come, and finwire reads the whole header first.
      const key = Buffer.alloc(theirs.error?.code?.endsWith('_LENGTH') ? 4 : 0);
      const ours = await receive(world, DropIn, setup, cut(Buffer.concat([wire, key]), cuts));

      const isDamaged = mutations.length > 0 || items.some((item) => 'firstByte' in item);
      if (isDamaged && [ours, theirs].some(({ error }) => error?.code?.startsWith('Z_'))) {
        // Each notices damaged deflate data at its own time, and only finwire if it stops inside a block.
        assertPrefix(messagesOf(ours), messagesOf(theirs), 'ws gives other messages');
        assert.equal(ours.events.at(-1), ABNORMAL, 'Only ws refuses this');
        return 'damaged-deflate';
      }
      if (isDamaged && EARLY_FAULTS.includes(ours.error?.code) && `${ours.events}` !== `${theirs.events}`) {
        assertPrefix(ours.events.slice(0, -2), theirs.events, 'ws emits other events before the fault');
        assertSame(messagesOf(ours), messagesOf(theirs), 'ws gives other messages');
        return 'early-fault';
      }
      assertSame(ours.events, theirs.events, 'ws emits other events');
      assertSame(ours.answers, theirs.answers, 'ws answers differently');
      return ours.error?.code ?? (ours.events.at(-1) === ABNORMAL ? 'cut' : 'clean');
    }),
});

function messagesOf({ events }: Reception): string[] {
  return events.filter((event) => event.startsWith('message'));
}

/** Gives a new WebSocket of that class these chunks, and then a FIN. */
async function receive(
  world: World,
  WebSocket: typeof Original,
  { role, compression, binaryType, options }: Setup,
  chunks: readonly Buffer[],
): Promise<Reception> {
  const isServer = role === 'server';
  const peer = new WsReader(world, isServer ? 'client' : 'server', false);
  const socket = new Duplex({ read() {}, write: (chunk, _encoding, done) => done(void peer.write(chunk)) });
  const ws = new WebSocket(null, undefined, { autoPong: true, closeTimeout: 30_000 });
  Object.assign(ws, { _isServer: isServer, binaryType });
  if (compression) {
    const sender = isServer ? 'client' : 'server';
    const takeover = compression.contextTakeover ? '' : `; ${sender}_no_context_takeover`;
    const header = `permessage-deflate; ${sender}_max_window_bits=${compression.windowBits}${takeover}`;
    const deflate = new WebSocket.PerMessageDeflate({ ...options, isServer });
    deflate.accept(WebSocket.extension.parse(header)['permessage-deflate']);
    ws._extensions = { 'permessage-deflate': deflate };
  }

  const events: string[] = [];
  let error: Reception['error'];
  ws.on('message', (data: Buffer | ArrayBuffer | Buffer[], isBinary: boolean) => {
    // Where inflated data is cut into fragments is up to zlib.
    const parts = Array.isArray(data) ? (compression ? [Buffer.concat(data)] : data) : [new Uint8Array(data)];
    events.push(`message: ${data.constructor.name}, ${parts.map((part) => fingerprint(!isBinary, part))}`);
  });
  for (const name of ['ping', 'pong'])
    ws.on(name, (data: Buffer) => events.push(`${name} ${data.toString('hex')}`));
  ws.on('error', (fault: NodeJS.ErrnoException) => {
    error = fault;
    events.push(`${fault} (${fault.code})`);
  });
  ws.on('close', (code: number, reason: Buffer) => events.push(`close ${code} ${reason.toString('hex')}`));

  ws.setSocket(socket, Buffer.alloc(0), options);
  for (const chunk of chunks) socket.push(chunk);
  await world.clock.settle();
  socket.push(null);
  await world.clock.settle();
  return { events, error, answers: [...peer.pongs, peer.closeCode, peer.error] };
}
