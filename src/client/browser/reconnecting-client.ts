/// <reference lib="esnext.disposable" preserve="true" />

import { retryRules } from '../../common/retry.js';
import { FUNCTION, LIMIT, type Rules, readOptions } from '../../common/rules.js';
import { closeOnDispose } from '../../common/web-socket.js';
import { Reconnector } from '../reconnecting/reconnector.js';
import type {
  ClientConnection,
  FreshOptions,
  Message,
  ReconnectOptions,
  ReconnectOutcome,
  Sendable,
  SendOptions,
} from './api.js';
import { connectRules, dial, dialRules } from './connect.js';
import { reportError } from './connection.js';
import { bytesOf, type Payload, readSendOptions, toPayload } from './message.js';

const reconnectRules: Rules<ReconnectOptions> = {
  ...connectRules,
  beforeConnect: FUNCTION,
  ...retryRules,
  maxQueuedBytes: LIMIT,
};

const freshRules: Rules<FreshOptions> = {
  url: ['a URL', (value) => typeof value === 'string' || value instanceof URL],
  ...dialRules,
};

/**
 * Connects, and does so again whenever the connection ends, until `close()`. A message that a connection has taken is
 * never sent again, so it is lost if that connection breaks first.
 */
export class ReconnectingClient<Data = unknown> extends Reconnector<{
  connection: ClientConnection<Data>;
  message: Message;
  sendable: Sendable;
  sendOptions: SendOptions;
  outcome: ReconnectOutcome;
}> {
  /** Closes, for `await using`. */
  declare [Symbol.asyncDispose]: () => Promise<void>;

  static {
    closeOnDispose(ReconnectingClient.prototype);
  }

  constructor(url: string | URL, given: ReconnectOptions<Data> = {}) {
    const options = readOptions<ReconnectOptions>(given, reconnectRules);
    const href = String(url);
    super(options, {
      toPayload,
      copy(payload: Payload, sendOptions) {
        const checked = readSendOptions(sendOptions);
        const byteLength = bytesOf(payload).length + bytesOf(checked.replaceKey ?? '').length;
        return { data: payload.slice(), options: checked, byteLength };
      },
      connect(result, own) {
        const fresh = readOptions(result, freshRules, 'beforeConnect()');
        return dial(fresh.url ?? href, { ...options, ...fresh, ...own });
      },
      async onRetry(retry) {
        try {
          await options.onRetry?.(retry);
        } catch (error) {
          reportError(options, error);
        }
      },
      onGiveUp: (error) => reportError(options, error),
    });
  }
}
