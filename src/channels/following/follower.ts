// One follower is a cursor and nothing more. It takes from its channel's feed, or from the history if it is behind.
import { ignore } from '../../common/promises.js';
import { RpcError, RpcErrorCode } from '../../rpc/index.js';
import type { ServerEvent } from '../../rpc/resources/api.js';
import type { EncodedValues } from '../../rpc/server/encoded-values.js';
import { type Cursor, formatCursor } from '../history.js';
import type { Feed, Follower } from './feed.js';
import type { Step } from './steps.js';

/** A client with `reconnect` tries again after this, here or on another node. */
const UNAVAILABLE = new RpcError(RpcErrorCode.unavailable, "The channel's history is unavailable");

/** Resolves once nothing can be missed any more. `signal` must abort in the end. */
export async function follow(
  feed: Feed,
  after: Cursor | undefined,
  member: string | undefined,
  signal: AbortSignal,
): Promise<AsyncIterable<EncodedValues> & { cursor: string }> {
  const follower: Follower = { member, wake: ignore };
  signal.addEventListener('abort', () => feed.remove(follower));
  try {
    await feed.add(follower);
    // Only the history can tell whether a cursor is good.
    const first = await feed.readHistory(after);
    const cursor = formatCursor(after ?? first.cursor);
    return Object.assign(eventsOf(feed, follower, first), { cursor });
  } catch {
    // The feed has reported it. One that failed to open must go at once, so that the next follower makes another.
    feed.remove(follower);
    throw UNAVAILABLE;
  }
}

async function* eventsOf(feed: Feed, follower: Follower, first: Step): AsyncGenerator<EncodedValues> {
  let fromHistory: Step | undefined = first;
  let { cursor, exhaustedAt } = first;
  let presenceIndex = -1;
  while (feed.has(follower)) {
    const changes = feed.presence?.after(presenceIndex);
    const step: Step | undefined = fromHistory ?? feed.readRecent(cursor);
    fromHistory = undefined;
    if (changes !== undefined) {
      presenceIndex = changes.index;
      yield changes.values;
    }
    if (step !== undefined) {
      ({ cursor, exhaustedAt } = step);
      if (step.values !== undefined) yield step.values;
    } else if (!feed.covers(cursor) && exhaustedAt !== feed.version) {
      // After a failure the feed tries again, and has a new version when that has worked.
      exhaustedAt = feed.version;
      fromHistory = await feed.readHistory(cursor).catch(() => undefined);
    } else if (changes === undefined) {
      await new Promise<void>((resolve) => {
        follower.wake = resolve;
      });
    }
  }
  throw UNAVAILABLE;
}

/** For a follower in this process. It gets a renewed cursor as an event, and no presence. */
export async function* decodeMessages(source: AsyncIterable<EncodedValues>): AsyncGenerator<ServerEvent> {
  for await (const encoded of source) {
    const { values, cursor } = encoded.decode();
    yield* (values as ServerEvent[]).filter(({ type }) => type === 'message' || type === 'gap');
    if (cursor !== undefined) yield { type: 'cursor', cursor };
  }
}
