import { inspect } from 'node:util';
import { readOptions } from '../../common/options.js';
import { withVerdicts } from '../../common/retry-verdicts.js';
import type { Message, Sendable, SendOptions } from '../../connection/api.js';
import { log, reportError } from '../../connection/monitoring.js';
import { type Payload, toPayload } from '../../connection/outgoing/outgoing-message.js';
import { resolveSettings } from '../../connection/settings.js';
import type { ClientConnection, ReconnectOptions, ReconnectOutcome } from '../api.js';
import { type ClientEndpoint, connect } from '../connect.js';
import { firstDestination } from '../dialing/destination.js';
import { chooseProxy } from '../dialing/proxy.js';
import { isUrl } from '../dialing/target.js';
import { connectRules, freshRules, reconnectRules } from '../options.js';
import { PackedMessage } from './packed-message.js';
import type { Platform } from './platform.js';
import { Reconnector } from './reconnector.js';

/**
 * Connects, and does so again whenever the connection ends, until `close()` or a refusal that will not change.
 * A message that a connection has taken is never sent again, so it is lost if that connection breaks first.
 */
export class ReconnectingClient<Data = unknown>
  extends Reconnector<{
    connection: ClientConnection<Data>;
    message: Message;
    sendable: Sendable;
    sendOptions: SendOptions;
    outcome: ReconnectOutcome;
  }>
  implements AsyncIterable<Message>
{
  constructor(url: string | URL, given: ReconnectOptions<Data> = {}) {
    const options = readOptions(given, reconnectRules);
    // A wrong URL, header or proxy fails here rather than in the first try.
    chooseProxy(options.proxy, firstDestination(url, options).target);
    super(withVerdicts(options), nodePlatform(isUrl(url) ? url.href : url, options));
  }

  /** Closes, for `await using`. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  [inspect.custom](): string {
    return `ReconnectingClient ${inspect(this.toJSON())}`;
  }
}

function nodePlatform(url: string, options: ReconnectOptions): Platform {
  const settings = resolveSettings('client', options);
  const connectOptions = Object.fromEntries(Object.entries(options).filter(([name]) => name in connectRules));
  return {
    toPayload,
    copy: (payload: Payload, sendOptions) => new PackedMessage(payload, sendOptions),
    connect(given, own) {
      const { url: freshUrl = url, ...fresh } = readOptions(given, freshRules, 'beforeConnect()');
      return connect(freshUrl, { ...connectOptions, ...fresh, ...own }) as Promise<ClientEndpoint<unknown>>;
    },
    async onRetry(retry) {
      log(settings.logger, 'info', `reconnecting in ${retry.delayMs} ms: ${retry.error.message}`);
      try {
        await options.onRetry?.(retry);
      } catch (error) {
        reportError(settings, error, undefined);
      }
    },
    onGiveUp(error) {
      if (options.onError) reportError(settings, error, undefined);
      else log(settings.logger ?? console, 'error', `gave up reconnecting: ${error.message}`);
    },
  };
}
