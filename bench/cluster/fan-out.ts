// Deliveries per CPU second of all nodes and Redis, for finwire and both adapters of Socket.IO in turn.
import type { Peer, Shape } from '../programs/cluster/control.js';
import { formatNumber, medianOf } from '../suite/figures.js';
import type { Row } from '../suite/layout.js';
import type { Plan } from './options.js';
import { Rig, type Site } from './rig.js';

const TARGET = 2;
const NODES = 3;
const PEERS: readonly Peer[] = ['finwire', 'socket.io-classic', 'socket.io-sharded'];
const ONE_ROOM = [Number.MAX_SAFE_INTEGER];
const SMALL_ROOMS = [2, 3, 4, 5, 6, 7, 8, 9, 10];

export const WORKLOADS: Readonly<Record<string, Shape & { readonly about: string }>> = {
  'one-room': { about: 'One room, one message at a time', roomSizes: ONE_ROOM, window: 1 },
  'one-room-burst': { about: 'One room, 16 at a time', roomSizes: ONE_ROOM, window: 16 },
  'small-rooms': { about: 'Rooms of 2 to 10, one message at a time', roomSizes: SMALL_ROOMS, window: 1 },
  'small-rooms-busy': { about: 'Rooms of 2 to 10, one each to 64 rooms', roomSizes: SMALL_ROOMS, window: 64 },
  direct: { about: 'By id, one message at a time', roomSizes: [1], window: 1, isDirect: true },
  'direct-no-receipt': {
    about: 'By id, one message at a time, no receipt',
    roomSizes: [1],
    window: 1,
    isDirect: true,
    sendOptions: { receipt: false },
  },
  'direct-busy': { about: 'By id, one each to 64 connections', roomSizes: [1], window: 64, isDirect: true },
};

async function measure(rig: Rig, seconds: number): Promise<number> {
  const before = await rig.cpu();
  const deliveries = await rig.load.ask('run', seconds);
  const after = await rig.cpu();
  return deliveries / (after.nodes - before.nodes + after.redis - before.redis);
}

function cellOf(rounds: readonly number[]): string {
  const median = medianOf(rounds);
  const spread = (Math.max(...rounds) - Math.min(...rounds)) / median;
  return formatNumber(median) + (rounds.length > 1 ? ` (${Math.round(spread * 100)}%)` : '');
}

export async function compare(site: Site, plan: Plan, name: string): Promise<Row> {
  const { about, ...shape } = WORKLOADS[name];
  const { client, subscribers, seconds, warmUpSeconds } = plan;
  const trials: { peer: Peer; rig: Rig; rounds: number[] }[] = [];
  try {
    for (const peer of PEERS) {
      const rig = await Rig.create(site, { ...shape, name, nodes: NODES, peer, client, subscribers });
      trials.push({ peer, rig, rounds: [] });
      await rig.guard(warmUpSeconds, async () => {
        await rig.listen();
        await rig.connect();
        await rig.load.ask('run', warmUpSeconds);
      });
    }
    for (let round = 0; round < plan.rounds; round++) {
      for (const { rig, rounds } of round % 2 === 0 ? trials : trials.toReversed()) {
        rounds.push(await rig.guard(seconds, () => measure(rig, seconds)));
      }
    }
  } finally {
    await Promise.all(trials.map(({ rig }) => rig.stop()));
  }
  const [ours, ...theirs] = trials.map(({ rounds }) => medianOf(rounds));
  const ratio = ours / Math.max(...theirs);
  return {
    workload: name,
    shape: about,
    ...Object.fromEntries(trials.map(({ peer, rounds }) => [peer, cellOf(rounds)])),
    'to the better': `${formatNumber(ratio)}x`,
    target: `${TARGET}x ${ratio >= TARGET ? 'met' : 'MISSED'}`,
  };
}
