// From a history's entries to the events that followers get.
import { EncodedValues } from '../../rpc/server/encoded-values.js';
import { type Cursor, type Entry, formatCursor, type Page, startOf } from '../history.js';

/** What takes a follower from one cursor to the next. All who stand at the same one share it. */
export interface Step {
  readonly values: EncodedValues | undefined;
  readonly cursor: Cursor;
  /** The feed's version at which the history had nothing more. */
  readonly exhaustedAt?: number;
}

export function messageEvent(epoch: string, { position, json }: Entry): string {
  return `{"type":"message","data":${json},"cursor":"${formatCursor({ epoch, position })}"}`;
}

/** `page` was read behind `after`, when the feed had `version`. */
export function stepThrough(page: Page, after: Cursor | undefined, version: number): Step {
  const { epoch, latest, head, entries } = page;
  if (after === undefined)
    return { values: undefined, cursor: { epoch, position: latest }, exhaustedAt: version };
  // Behind a gap it goes on with the oldest message that is left.
  let position = Math.max(startOf(page), Math.min(after.position, latest));
  const isGap = epoch !== after.epoch || position !== after.position;
  const events = isGap ? [`{"type":"gap","cursor":"${formatCursor({ epoch, position })}"}`] : [];
  for (const entry of entries) {
    // One was deleted from the middle. The next read finds the gap.
    if (entry.previous > position) break;
    events.push(messageEvent(epoch, entry));
    position = entry.position;
  }
  return {
    values: events.length > 0 ? new EncodedValues(events) : undefined,
    cursor: { epoch, position },
    exhaustedAt: position >= head ? version : undefined,
  };
}
