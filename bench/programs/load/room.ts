// The load for a room with a history. Its messages carry cursors and come in batches, so no script can hold their
// bytes. In each round every member says a new text, and must get all of them once, in the same order as the others.
import WebSocket from 'ws';
import { type Job, obey, urlOf } from '../control.js';
import { type Reading, type RoomProtocol, roomProtocols } from './room-protocols.js';
import { timeTraffic } from './traffic.js';

interface Member {
  readonly socket: WebSocket;
  /** How many of this round's texts it has. */
  heard: number;
  awaitsReply: boolean;
  onDone(): void;
}

const members: Member[] = [];
let shape: Job;
let protocol: RoomProtocol;
let textsSaid = 0;
/** This round's texts that nobody has got yet. */
const unheard = new Set<string>();
/** The others, as the first member to get each one had them. */
const order: string[] = [];
/** By position in `order`. Most members get the same bytes, which then take one comparison. */
const checked = new Map<number, { bytes: Buffer; reading: Reading }>();

function check(bytes: Buffer, position: number): Reading {
  const known = checked.get(position);
  if (known?.bytes.equals(bytes)) return known.reading;
  const reading = protocol.read(bytes.toString());
  for (const [index, text] of (reading.texts ?? []).entries()) {
    if (position + index === order.length && unheard.delete(text)) order.push(text);
    if (order[position + index] !== text)
      throw new Error('A message was lost, doubled, changed or reordered');
  }
  if (reading.texts) checked.set(position, { bytes, reading });
  return reading;
}

function receive(member: Member, bytes: Buffer): void {
  const { texts, answer, isReply } = check(bytes, member.heard);
  if (answer) member.socket.send(answer);
  if (isReply) member.awaitsReply = false;
  member.heard += texts?.length ?? 0;
  if (!member.awaitsReply && member.heard === order.length + unheard.size) member.onDone();
}

function join(url: string): Promise<void> {
  return new Promise((onDone) => {
    const socket = new WebSocket(url, { perMessageDeflate: false });
    const member: Member = { socket, heard: 0, awaitsReply: true, onDone };
    members.push(member);
    socket.on('open', () => protocol.join && socket.send(protocol.join));
    socket.on('message', (bytes: Buffer) => receive(member, bytes));
    socket.on('close', (code) => {
      throw new Error(`A connection was closed with ${code}`);
    });
  });
}

async function speakOnce(record: (sentAt: number) => number): Promise<void> {
  order.length = 0;
  checked.clear();
  const messages = members.map(() => {
    const text = String(textsSaid++).padEnd(shape.bytes, ' lorem ipsum');
    unheard.add(text);
    return protocol.say(text);
  });
  const sentAt = performance.now();
  const speak = async (member: Member, index: number) => {
    member.heard = 0;
    member.awaitsReply = protocol.repliesToSay;
    member.socket.send(messages[index]);
    await new Promise<void>((resolve) => {
      member.onDone = resolve;
    });
    record(sentAt);
  };
  await Promise.all(members.map(speak));
}

obey({
  async connect(job, port) {
    shape = job;
    protocol = roomProtocols[job.program];
    while (members.length < job.connections) await join(urlOf(job, port) + protocol.path);
  },

  run: (seconds) =>
    timeTraffic(seconds, members.length, async ({ deadline, record }) => {
      do await speakOnce(record);
      while (performance.now() < deadline);
    }),
});
