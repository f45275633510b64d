// Prints the values of a subscription, no faster than the standard output takes them.
import { escapeControls, quote } from '../../common/errors.js';
import { isObject } from '../../common/options.js';
import { watchSignal } from '../../common/signals.js';
import { splitContainer } from '../../rpc/dialects/json-text.js';
import { ExitCode, Failure } from '../exit.js';
import { checkOutputError, layOut, writeAndFlush } from '../terminal/output.js';
import { failureOf, memberOf, type Remote, type Request, receiveJson, tell } from './remote-call.js';

/** Resolves when the subscription has ended, or the reader of the output has left. */
export async function follow(
  { connection, request }: Remote,
  { method, params = 'null' }: Request,
  interrupted: AbortSignal,
): Promise<undefined> {
  const wrapped = `{"method":${JSON.stringify(method)},"params":${params}}`;
  const { id } = await request({ method: 'rpc.subscribe', params: wrapped, name: method });
  const cancel = (): void => tell(connection, 'rpc.cancel', id);
  // At once, as a write may be stuck.
  const unwatch = watchSignal(interrupted, cancel);
  try {
    for (;;) {
      const { text, value } = await receiveJson(connection, interrupted, `the end of ${quote(method)}`);
      const event = value.params;
      if (!isObject(event) || event.id !== id) continue;
      if (value.method === 'rpc.end') {
        if (event.error) throw failureOf(event.error, memberOf(text, 'params'), method);
        return;
      }
      if (value.method !== 'rpc.next') continue;
      if (!Array.isArray(event.values)) {
        throw new Failure(ExitCode.failed, 'The server sent an rpc.next without values', quote(text));
      }
      const error = await printValues(memberOf(memberOf(text, 'params'), 'values'));
      if (error) {
        cancel();
        checkOutputError(error);
        return;
      }
      if (event.ack) tell(connection, 'rpc.ack', id);
    }
  } finally {
    unwatch();
  }
}

function printValues(array: string): Promise<Error | null | undefined> {
  const lines = (splitContainer(array) ?? []).map((json) => `${escapeControls(layOut(json))}\n`);
  return writeAndFlush(lines.join(''));
}
