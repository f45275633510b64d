// Decides when outboxes write. Each writes once for each turn of the event loop, so a room of N speakers costs N
// writes and not N². A lone reply, and what should not wait that long, goes sooner.
import { nextTick, nextTurn, throwUncaught } from '../common/event-loop.js';

/** In a turn with much input, what has waited this long is written after the next read. */
const MAX_WAIT_MS = 25;

export interface Flushable {
  readonly owner: object;
  onTurnEnd(): void;
}

interface TickListener {
  onTickEnd(): void;
}

const dueInTurn: Flushable[] = [];
const dueInTick: TickListener[] = [];
/** When the pending `nextTurn` was asked for, or -1. */
let scheduledAt = -1;
let reading: object | null = null;
let isFlushing = false;
let exit: 'unwatched' | 'watched' | 'under way' = 'unwatched';

export function callAtTurnEnd(outbox: Flushable): void {
  dueInTurn.push(outbox);
  if (exit === 'under way') flushAll();
  else if (reading === null && scheduledAt === -1) schedule();
}

export function callAtTickEnd(listener: TickListener): void {
  if (dueInTick.push(listener) === 1) nextTick(endTick);
}

/** The input of `connection` is being handled, until `endRead`. */
export function beginRead(connection: object): void {
  reading = connection;
}

export function endRead(): void {
  const isLoneReply = dueInTurn.length === 1 && dueInTurn[0].owner === reading;
  reading = null;
  if (isLoneReply) flushAll();
  else if (dueInTurn.length === 0) return;
  else if (scheduledAt === -1) schedule();
  else if (performance.now() - scheduledAt > MAX_WAIT_MS) {
    flushAll();
    scheduledAt = performance.now();
  }
}

export function isReply(outbox: Flushable): boolean {
  return outbox.owner === reading;
}

/** No turn follows `process.exit()`. So what is due goes then, and later `exit` handlers' sends go at once. */
export function flushAtExit(): void {
  if (exit !== 'unwatched') return;
  exit = 'watched';
  process.on('exit', () => {
    exit = 'under way';
    flushAll();
  });
}

export function isExiting(): boolean {
  return exit === 'under way';
}

function schedule(): void {
  scheduledAt = performance.now();
  nextTurn(endTurn);
}

function endTurn(): void {
  flushAll();
  scheduledAt = -1;
}

function endTick(): void {
  for (const listener of dueInTick.splice(0)) listener.onTickEnd();
}

function flushAll(): void {
  if (isFlushing) return;
  isFlushing = true;
  for (let index = 0; index < dueInTurn.length; index++) {
    try {
      dueInTurn[index].onTurnEnd();
    } catch (error) {
      // From the application's own stream. The other connections must still be written.
      throwUncaught(error);
    }
  }
  // Setting the length to 0 would free the array's storage each time.
  while (dueInTurn.length > 0) dueInTurn.pop();
  isFlushing = false;
}
