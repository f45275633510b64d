// The ways to drive connections. Each sends until `deadline`, and resolves when every answer is in.
import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import type { Shape } from '../control.js';
import type { Link } from './link.js';
import { makeScript, type Script } from './script.js';

const FLOOD = { bytes: 64, window: 4096, batchesInFlight: 4 };

export interface Drive {
  readonly shape: Shape;
  readonly links: readonly Link[];
  readonly flooder: Link | undefined;
  readonly deadline: number;
  dial(): Promise<Link>;
  /** Notes that a batch which left at `sentAt` is back. Returns the time. */
  record(sentAt: number): number;
}

export function makeFloodScript(shape: Shape): Script {
  return makeScript({ ...shape, ...FLOOD }, 0);
}

function keepBusy(link: Link, batches: number, deadline: number, record: Drive['record']): Promise<void> {
  return new Promise((resolve) => {
    let inFlight = batches;
    link.onEcho = (sentAt) => {
      const now = record(sentAt);
      if (now < deadline) link.send(now);
      else if (--inFlight === 0) resolve();
    };
    for (let count = 0; count < batches; count++) link.send(performance.now());
  });
}

async function echo({ links, deadline, record }: Drive): Promise<void> {
  await Promise.all(links.map((link) => keepBusy(link, 1, deadline, record)));
}

/** The first `speakerCount` connections send, and again when every connection has all that is due. */
function relayRounds({ links, deadline, record }: Drive, speakerCount: number): Promise<void> {
  const [speakers, listeners] = [links.slice(0, speakerCount), links.slice(speakerCount)];
  return new Promise((resolve) => {
    let waiting = 0;
    const speak = (now: number) => {
      waiting = links.length;
      for (const listener of listeners) listener.expect(now);
      for (const speaker of speakers) speaker.send(now);
    };
    for (const link of links) {
      link.onEcho = (sentAt) => {
        const now = record(sentAt);
        if (--waiting > 0) return;
        if (now < deadline) speak(now);
        else resolve();
      };
    }
    speak(performance.now());
  });
}

async function handshake({ shape, deadline, dial, record }: Drive): Promise<void> {
  const churn = async () => {
    let now = performance.now();
    do {
      const link = await dial();
      await link.exchange();
      link.reset();
      now = record(now);
    } while (now < deadline);
  };
  await Promise.all(Array.from({ length: shape.connections }, churn));
}

function idle({ deadline }: Drive): Promise<void> {
  return delay(deadline - performance.now());
}

/** Latency counts from when a message was due, so a stall shows in all that it held up. */
async function paced({ shape, links, deadline, record }: Drive): Promise<void> {
  if (!shape.rate) throw new Error('A paced workload needs a rate');
  let sent = 0;
  let answered = 0;
  for (const link of links) {
    link.onEcho = (dueAt) => {
      answered++;
      record(dueAt);
    };
  }
  let dueAt = performance.now();
  // This spins, as a timer's steps are longer than the latencies to be measured.
  while (dueAt < deadline || answered < sent) {
    for (const now = performance.now(); dueAt <= now && dueAt < deadline; dueAt += 1000 / shape.rate) {
      links[sent++ % links.length].send(dueAt);
    }
    await nextTurn();
  }
}

/** Only the quiet connections are recorded. */
async function flood(drive: Drive): Promise<void> {
  const flooding = keepBusy(drive.flooder as Link, FLOOD.batchesInFlight, drive.deadline, () =>
    performance.now(),
  );
  await Promise.all([flooding, paced(drive)]);
}

export const patterns: Record<Shape['pattern'], (drive: Drive) => Promise<void>> = {
  echo,
  fanout: (drive) => relayRounds(drive, 1),
  chat: (drive) => relayRounds(drive, drive.links.length),
  handshake,
  idle,
  paced,
  flood,
};
