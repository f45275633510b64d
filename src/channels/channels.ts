/// <reference lib="esnext.disposable" preserve="true" />

import { periodsOf } from '../common/brokers/timing.js';
import { escapeControls, invalidArgument, wrapError } from '../common/errors.js';
import { FUNCTION, invalidOption, isObject, type Rules, readOptions } from '../common/options.js';
import { UsageError } from '../index.js';
import { runReporting } from '../rpc/errors.js';
import {
  RpcError,
  RpcErrorCode,
  RpcRouter,
  type SubscriptionCall,
  type SubscriptionSignature,
} from '../rpc/index.js';
import type { ServerChannel } from '../rpc/resources/api.js';
import type { ChannelEvent, ChannelsOptions, FollowParams } from './api.js';
import { Feed } from './following/feed.js';
import { decodeMessages, follow } from './following/follower.js';
import { memoryHistory } from './histories/memory.js';
import { type Cursor, END, formatCursor, type History, type HistoryLink, OPEN } from './history.js';
import { followParams, isName, NAME_RULE, readCursor } from './params.js';

const rules: Rules<ChannelsOptions> = {
  authorize: FUNCTION,
  member: FUNCTION,
  history: ['what memoryHistory() or redisHistory() returns', (value) => isObject(value) && OPEN in value],
  onError: FUNCTION,
};

/** While the history is away, each follower and each new try fails with the same words. */
const REPEAT_AFTER_MS = 30_000;

/**
 * Named streams of messages that survive a reconnect. `Message` is what is published, `Data` the type of
 * `connection.data`, and `Member` what `member` returns.
 */
export class Channels<Message = unknown, Data = unknown, Member = unknown> {
  /** Has the subscription `follow`. Mount it on your router. */
  readonly router: RpcRouter<
    undefined,
    Data,
    SubscriptionSignature<'follow', FollowParams, ChannelEvent<Message, Member>>
  >;
  readonly #options: ChannelsOptions;
  readonly #history: History;
  readonly #link: HistoryLink;
  /** Only of channels that have a follower on this node. */
  readonly #feeds = new Map<string, Feed>();
  readonly #reported = new Set<string>();
  readonly #mayRepeat = periodsOf(REPEAT_AFTER_MS);
  #closed: Promise<void> | undefined;

  constructor(options: ChannelsOptions<Data, Member>) {
    this.#options = readOptions(options ?? {}, rules);
    const { authorize, history = memoryHistory() } = this.#options;
    if (authorize === undefined)
      throw invalidOption('Channels needs authorize(call, name), which says who may follow');
    this.#history = history;
    this.#link = history[OPEN]({
      onEntry: (name, epoch, entry) => this.#feeds.get(name)?.onEntry(epoch, entry),
      onPresence: (name, member, isPresent) => this.#feeds.get(name)?.presence?.onNotice(member, isPresent),
      onMissed: () => this.#feeds.forEach((feed) => void feed.refresh()),
      onError: (error) => this.#report(error),
    });
    this.router = new RpcRouter().subscription(
      'follow',
      {
        description: "A channel's messages, each once and in order or else a gap, and its members",
        params: followParams,
        authorize: (call) => authorize(call, call.params.name),
      },
      (call) => this.#follow(call),
    ) as never;
  }

  /** Resolves with the message's cursor, once the history has it. If it rejects, the history may have it all the same. */
  async publish(name: string, data: Message): Promise<string> {
    this.#check(name);
    return this.#append(name, data);
  }

  /** The present cursor. Take it before you load the state that the messages change. */
  async cursor(name: string): Promise<string> {
    this.#check(name);
    const { epoch, latest } = await this.#link.read(name, END);
    return formatCursor({ epoch, position: latest });
  }

  /** Those of all nodes, in no order. */
  async members(name: string): Promise<Member[]> {
    this.#check(name);
    return (await this.#link.members(name)).map((json) => JSON.parse(json));
  }

  /** A channel that no client can follow by its name, for a `resourceRouter`, which decides who gets what. */
  serverChannel(given: string): ServerChannel {
    this.#check(given);
    // No client's name has a control character.
    const name = `\t${given}`;
    return {
      publish: async (data) => {
        this.#check(given);
        return this.#append(name, data);
      },
      follow: async ({ after, signal }) => {
        const events = await this.#start(name, readCursor(after), undefined, signal);
        return Object.assign(decodeMessages(events), { cursor: events.cursor });
      },
    };
  }

  /** Ends this node's followers, takes its members out, and closes its connections to the history. */
  close(): Promise<void> {
    for (const feed of this.#feeds.values()) feed.close();
    this.#closed ??= this.#link.close();
    return this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #append(name: string, data: unknown): Promise<string> {
    return formatCursor(await this.#link.append(name, toJson('A message', data)));
  }

  async #follow(call: SubscriptionCall<FollowParams>): Promise<AsyncIterable<unknown>> {
    const { params, signal, cursor: text = params.after } = call;
    const { name } = params;
    const cursor = readCursor(text);
    const member = (await this.#options.member?.(call, name)) ?? undefined;
    const memberJson = member === undefined ? undefined : toJson('A member', member);
    return this.#start(name, cursor, memberJson, signal);
  }

  #start(
    name: string,
    cursor: Cursor | undefined,
    memberJson: string | undefined,
    signal: AbortSignal,
  ): ReturnType<typeof follow> {
    signal.throwIfAborted();
    if (this.#closed !== undefined) throw new RpcError(RpcErrorCode.unavailable, 'The channels are closed');
    return follow(this.#feedOf(name), cursor, memberJson, signal);
  }

  #feedOf(name: string): Feed {
    const feed =
      this.#feeds.get(name) ??
      new Feed(name, this.#link, {
        history: this.#history,
        hasPresence: this.#options.member !== undefined,
        report: (error) => this.#report(error),
        onClose: () => this.#feeds.delete(name),
      });
    this.#feeds.set(name, feed);
    return feed;
  }

  #check(name: string): void {
    if (!isName(name)) throw invalidArgument(NAME_RULE);
    if (this.#closed !== undefined) throw new UsageError('ERR_INVALID_STATE', 'The channels are closed');
  }

  #report(error: unknown): void {
    if (this.#mayRepeat()) this.#reported.clear();
    if (this.#reported.has(String(error)) || this.#closed !== undefined) return;
    this.#reported.add(String(error));
    const { onError = logError } = this.#options;
    runReporting(() => onError(error), logError);
  }
}

function toJson(what: string, value: unknown): string {
  try {
    const json: string | undefined = JSON.stringify(value);
    if (json === undefined) throw new TypeError(`JSON has no ${typeof value}`);
    return json;
  } catch (cause) {
    const { code, message } = wrapError('ERR_INVALID_ARGUMENT', `${what} cannot be written as JSON`, cause);
    throw new UsageError(code, message, { cause });
  }
}

function logError(error: unknown): void {
  console.error('finwire/channels: %s', escapeControls(String(error)));
}
