import { inspect } from 'node:util';
import { parseCookies } from '../protocol/cookies.js';
import { splitList } from '../protocol/header-values.js';
import { parseRequestHead, type RequestHeaders } from '../protocol/http-head.js';
import type { UpgradeRequest } from './api.js';

export const NO_PARAMS: UpgradeRequest['params'] = Object.freeze(Object.create(null));

/** Parses its parts only when they are asked for. Those that may hold a secret are getters, which loggers skip. */
export class LazyRequest implements UpgradeRequest {
  params = NO_PARAMS;
  remoteAddress: string | undefined;
  readonly #url: string;
  /** Or the text of the whole head, which takes a third of the memory. */
  #headers: RequestHeaders | string;
  #areHeadersGivenOut = false;
  #query: URLSearchParams | null = null;
  #cookies: Map<string, string> | null = null;

  constructor(url: string, headers: RequestHeaders, remoteAddress: string | undefined) {
    this.#url = url;
    this.#headers = headers;
    this.remoteAddress = remoteAddress;
  }

  get url(): string {
    return this.#url;
  }

  get headers(): RequestHeaders {
    this.#headers = this.#fields();
    this.#areHeadersGivenOut = true;
    return this.#headers;
  }

  get path(): string {
    const queryStart = this.url.indexOf('?');
    return queryStart === -1 ? this.url : this.url.slice(0, queryStart);
  }

  get query(): URLSearchParams {
    this.#query ??= new URLSearchParams(this.url.slice(this.path.length));
    return this.#query;
  }

  get cookies(): ReadonlyMap<string, string> {
    this.#cookies ??= parseCookies(this.#fields().cookie);
    return this.#cookies;
  }

  get origin(): string | undefined {
    return this.#fields().origin;
  }

  get protocols(): readonly string[] {
    return splitList(this.#fields()['sec-websocket-protocol'] ?? '');
  }

  toJSON(): object {
    return { path: redactUrl(this.url), params: { ...this.params }, remoteAddress: this.remoteAddress };
  }

  /** Forgets the parsed headers, unless the application has them. */
  static keepAsText(request: LazyRequest, head: string): void {
    if (!request.#areHeadersGivenOut) request.#headers = head;
  }

  #fields(): RequestHeaders {
    if (typeof this.#headers === 'string') this.#headers = parseRequestHead(this.#headers).headers;
    return this.#headers;
  }

  [inspect.custom](): string {
    return `Request ${inspect(this.toJSON())}`;
  }
}

/** A target, an origin or a host without its query, fragment, user name and password. It may be malformed. */
export function redactUrl(url: string): string {
  const [start] = url.split(/[?#]/, 1);
  const hasUserInfo = !/^\/(?!\/)/.test(url) && url.includes('@');
  if (!hasUserInfo) return start;
  const scheme = /^(?:[a-z][a-z\d+.-]*:)?\/\//i.exec(url)?.[0] ?? '';
  // With an @ behind a ?, nobody can tell whether a password has the one or a query the other.
  return `${scheme}...${start.slice(url.lastIndexOf('@'))}`;
}
