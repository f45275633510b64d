// What the benchmark and its child processes say to each other.

export const HOST = '127.0.0.1';

/**
 * `json` only looks like JSON, and `document` parses. `deflate` is `json` under permessage-deflate, without
 * context takeover, and `takeover` is with it. `event` is a Socket.IO event, on a connection that speaks Socket.IO.
 */
export type Content = 'binary' | 'json' | 'document' | 'cjk' | 'deflate' | 'takeover' | 'event';

/**
 * What a server does with a message.
 * - `echo`: sends it back.
 * - `reserialize`: parses it as JSON, and sends that back as JSON.
 * - `broadcast`: relays it to all, in the library's best way.
 * - `publish`: relays it to the sender's own topic. See `topicsOf`.
 * - `sendEach`, `sendEachText`: relays it to all in a loop of `send`, as it came or as a string.
 * - `afterAwait`, `afterTimer`: as `sendEach`, after an `await` or from a timer of its own.
 */
export type Handler =
  | 'echo'
  | 'reserialize'
  | 'broadcast'
  | 'publish'
  | 'sendEach'
  | 'sendEachText'
  | 'afterAwait'
  | 'afterTimer';

export interface Shape {
  /**
   * - `echo`: each connection sends `window` messages, and again when all are back.
   * - `fanout`: one connection sends `window` messages, which the server relays to all.
   * - `chat`: each connection sends one message and gets `window`, and again when all have arrived.
   * - `handshake`: connect, echo once and reset, `connections` at a time.
   * - `idle`: each connection echoes once and rests.
   * - `paced`: `rate` messages a second in all, whether or not answers come.
   * - `flood`: as `paced`, beside one more connection that sends all it can.
   */
  readonly pattern: 'echo' | 'fanout' | 'chat' | 'handshake' | 'idle' | 'paced' | 'flood';
  readonly connections: number;
  readonly bytes: number;
  readonly content: Content;
  /** Default: `echo`. */
  readonly handler?: Handler;
  readonly window?: number;
  readonly fragments?: number;
  readonly rate?: number;
  /** Makes each message a JSON-RPC call of this method, and `bytes` the length of a string in it. */
  readonly method?: 'quote' | 'checkedQuote';
  readonly tls?: boolean;
  /** What is measured. Default: a server with its own listener. `attached` is one on node:http. */
  readonly role?: 'attached' | 'client';
}

export interface Job extends Shape {
  /** The program that is measured. */
  readonly program: string;
  readonly certificate?: { readonly ca: string; readonly cert: string; readonly key: string };
  /** Options for the library that is measured. */
  readonly options?: object;
  /** Whether 'ws' must be finwire/ws. */
  readonly isDropIn?: boolean;
}

export interface Usage {
  readonly cpuSeconds: number;
  readonly rssBytes: number;
}

export interface Traffic {
  readonly messages: number;
  readonly seconds: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
}

/** Of the two ends of a job, one listens and the other connects. */
export interface End {
  /** Resolves with the port. */
  listen(job: Job): Promise<number>;
  connect(job: Job, port: number): Promise<void>;
}

export interface Load extends End {
  /** Resolves when every answer is in, so that the CPU time read afterwards belongs to these messages. */
  run(seconds: number): Promise<Traffic>;
}

export type Command = (...parameters: never[]) => Promise<unknown>;

export type Commands = Load & { usage(): Promise<Usage> };

export interface Request {
  readonly command: string;
  readonly parameters: unknown[];
}

export type Reply = { readonly result?: unknown } | { readonly failure: string };

export function urlOf(job: Job, port: number): string {
  return `${job.tls ? 'wss' : 'ws'}://${HOST}:${port}`;
}

/**
 * The topics of the connection that opened as number `index`, its own first. There are as many topics as
 * connections, and each has `window` subscribers.
 */
export function topicsOf({ connections, window = 1 }: Shape, index: number): string[] {
  return Array.from({ length: window }, (_, step) => `topic-${(index + step) % connections}`);
}

export async function usage(): Promise<Usage> {
  const { user, system } = process.cpuUsage();
  return { cpuSeconds: (user + system) / 1e6, rssBytes: process.memoryUsage.rss() };
}

function reply(message: Reply): void {
  process.send?.(message);
}

/** Serves the benchmark's requests until it goes away. Anything thrown in this process fails the benchmark. */
export function obey<Api = Load>(program: Partial<NoInfer<Api>>): void {
  const commands = { usage, ...program } as Record<string, (...parameters: unknown[]) => Promise<unknown>>;
  const fail = (error: unknown) => reply({ failure: error instanceof Error ? error.message : String(error) });
  process.on('uncaughtException', fail);
  process.on('unhandledRejection', fail);
  process.on('disconnect', () => process.exit());
  process.on('message', async ({ command, parameters }: Request) => {
    reply({ result: await commands[command](...parameters) });
  });
}
