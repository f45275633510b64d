// Gathers the outboxes that have something new, so that each writes once at the end of the tick.
import { nextTick } from '../common/event-loop.js';

export interface Flushable {
  flushAsScheduled(): void;
}

const due: Flushable[] = [];
let isScheduled = false;
let exit: 'unwatched' | 'watched' | 'under way' = 'unwatched';

export function flushSoon(outbox: Flushable): void {
  due.push(outbox);
  if (!beginBatch()) return;
  if (exit === 'under way') endBatch();
  else nextTick(endBatch);
}

/** A caller that gets true must call `endBatch`. Doing that after a read saves scheduling a tick. */
export function beginBatch(): boolean {
  if (isScheduled) return false;
  isScheduled = true;
  return true;
}

export function endBatch(): void {
  try {
    for (let index = 0; index < due.length; index++) due[index].flushAsScheduled();
  } finally {
    // Setting the length to 0 would free the array's storage each time.
    while (due.length > 0) due.pop();
    isScheduled = false;
  }
}

/** No tick follows `process.exit()`. So what is due goes then, and later `exit` handlers' sends go at once. */
export function flushAtExit(): void {
  if (exit !== 'unwatched') return;
  exit = 'watched';
  process.on('exit', () => {
    exit = 'under way';
    endBatch();
  });
}

export function isExiting(): boolean {
  return exit === 'under way';
}
