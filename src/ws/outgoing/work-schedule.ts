// Decides when waiting frames are compressed: from the end of the tick, in the order of the sends over all
// connections, so that those of a broadcast follow each other and can share the work.
import { nextTick, nextTurn } from '../../common/event-loop.js';
import { Queue } from '../../common/queue.js';

/** After this long the event loop gets a turn. */
const SLICE_MS = 5;

export interface Worker {
  step(): void;
}

const due = new Queue<Worker>();
let isScheduled = false;

export function scheduleStep(worker: Worker): void {
  due.push(worker);
  if (isScheduled) return;
  isScheduled = true;
  nextTick(runSlice);
}

function runSlice(): void {
  const end = performance.now() + SLICE_MS;
  try {
    do due.shift()?.step();
    while (due.length > 0 && performance.now() < end);
  } finally {
    isScheduled = due.length > 0;
    if (isScheduled) nextTurn(runSlice);
  }
}
