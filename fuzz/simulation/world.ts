import assert from 'node:assert/strict';
import { UsageError, WebSocketError } from '../../src/index.js';
import { Clock } from './clock.js';
import { InlineZlib } from './inline-zlib.js';
import { MemoryTransport } from './memory-transport.js';

export interface Watched {
  readonly name: string;
  state: 'pending' | 'resolved' | 'rejected';
}

/** All that one run can touch: time, sockets and zlib. */
export class World {
  readonly clock = new Clock();
  readonly zlib = new InlineZlib();
  readonly sockets: MemoryTransport[] = [];
  /** What was thrown where no caller could catch it. */
  readonly escaped: unknown[] = [];
  /** Frees what the fuzzer itself holds, before the search for leaks. */
  readonly cleanUps: (() => void)[] = [];
  /** Undo what the run did to the process. */
  readonly restorers: (() => void)[] = [];
  readonly #watched: Watched[] = [];

  get pendingPromises(): string[] {
    return this.#watched.filter(({ state }) => state === 'pending').map(({ name }) => name);
  }

  socket(): MemoryTransport {
    const socket = new MemoryTransport();
    this.sockets.push(socket);
    return socket;
  }

  /** The promise must settle before the run ends. It may reject with a library error, but not a UsageError. */
  watch(name: string, promise: Promise<unknown>): Watched {
    const watched: Watched = { name, state: 'pending' };
    this.#watched.push(watched);
    promise.then(
      () => {
        watched.state = 'resolved';
      },
      (error: unknown) => {
        watched.state = 'rejected';
        if (!(error instanceof WebSocketError) || error instanceof UsageError) this.escaped.push(error);
      },
    );
    return watched;
  }
}

/** Runs `story` in a world of its own, and checks that nothing escaped and nothing is left. */
export async function simulate<Result>(story: (world: World) => Promise<Result>): Promise<Result> {
  const world = new World();
  const onEscape = (error: unknown): number => world.escaped.push(error);
  world.restorers.push(world.clock.install(), world.zlib.install());
  process.on('uncaughtException', onEscape).on('unhandledRejection', onEscape);
  const [outcome] = await Promise.allSettled([story(world).then((result) => checkLeftovers(world, result))]);

  // Taken now, as what goes wrong while a failed run is torn down is only its consequence.
  const faults = [...world.escaped];

  // A connection that outlived a failure would share its heartbeat with the next run.
  for (const socket of world.sockets) socket.destroy();
  await world.clock.settle().catch(onEscape);
  world.clock.runHousekeeping();
  process.off('uncaughtException', onEscape).off('unhandledRejection', onEscape);
  for (const restore of world.restorers) restore();

  if (faults.length > 0) throw faults[0];
  if (outcome.status === 'rejected') throw outcome.reason;
  return outcome.value;
}

async function checkLeftovers<Result>(world: World, result: Result): Promise<Result> {
  for (const cleanUp of world.cleanUps) cleanUp();
  await world.clock.settle();
  world.clock.runHousekeeping();
  assert(
    world.sockets.every(({ isClosed }) => isClosed),
    'A socket is left open',
  );
  assert.equal(world.clock.timers.size, 0, 'A timer is left');
  assert.equal(world.zlib.open.size, 0, 'A zlib state is left');
  assert.equal(world.pendingPromises.length, 0, `These never settle: ${world.pendingPromises}`);
  return result;
}
