// Guards against two faults of node:http2 by which a server can end its client's process.
import type { ClientHttp2Session, ClientHttp2Stream } from 'node:http2';
import { nextTurn } from '../../../common/event-loop.js';
import { ignore } from '../../../common/promises.js';

/** As in the versions of Node that have a bound of their own. */
const MAX_ORIGINS = 128;

const nativeSessions = new FinalizationRegistry<unknown>(ignore);

export function guardSession(session: ClientHttp2Session): void {
  // Node keeps every name that an ORIGIN frame (RFC 8336) brings.
  session.on('origin', () => {
    if ((session.originSet?.length ?? 0) <= MAX_ORIGINS) return;
    nextTurn(() => session.destroy(new Error(`it announced more than ${MAX_ORIGINS} origins`)));
  });
  // The native session leads to these listeners. If they led on to a stream, `guardStream` would hold both for ever.
  session.once('close', () => nextTurn(() => session.removeAllListeners().on('error', ignore)));
}

/**
 * A stream keeps the fields of a header block that was malformed or cut short, and Node aborts if it collects the
 * native session before that stream. So the session is held, and nothing more, until the stream has been collected.
 */
export function guardStream(session: ClientHttp2Session, stream: ClientHttp2Stream): void {
  const key = Object.getOwnPropertySymbols(session).find(({ description }) => description === 'kHandle');
  if (key !== undefined) nativeSessions.register(stream, Reflect.get(session, key));
}
