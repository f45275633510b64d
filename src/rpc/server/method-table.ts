import { unescape as percentDecode } from 'node:querystring';
import { invalidArgument } from '../../common/errors.js';
import type { MethodOptions, Middleware, RouterOptions, RpcCall } from './api.js';

/** What a router gives to its own methods and to those mounted on it. */
export interface Scope extends RouterOptions {
  readonly middleware: Middleware[];
}

export interface Method {
  readonly name: string;
  readonly options: MethodOptions;
  readonly isSubscription?: boolean;
  readonly handler: (call: RpcCall) => unknown;
  /** From the outermost router to the method's own. */
  readonly scopes: readonly Scope[];
  /** Those of the innermost router that has any. */
  readonly services: unknown;
  /** For `serial`: pending while a call holds the lock or waits for it. Shared by all its mounts. */
  readonly lock: { last: Promise<void> | null };
}

export interface Match {
  readonly method: Method;
  readonly pathParams: RpcCall['pathParams'];
}

const TAKEN_BY_SESSIONS = 'cannot be served with a session, which takes the name handshake';
const NO_PATH_PARAMS: Match['pathParams'] = Object.freeze(Object.create(null));

/** Finds a method by the name that was called. It holds nothing but what was registered. */
export class MethodTable {
  readonly methods: Method[] = [];
  readonly #exact = new Map<string, Match>();
  /** Null where two names differ in case alone. */
  readonly #folded = new Map<string, Match | null>();
  /** Those with parameters. Of two that match, the one with a literal further left comes first. */
  readonly #patterns: { parts: string[]; rank: string; method: Method }[] = [];
  readonly #shapes = new Set<string>();
  #reservedForSessions: RegExp | null = null;

  /** From now on the name belongs to sessions, which would hide a method that had it. */
  reserveHandshake(ignoresCase: boolean): void {
    if (!ignoresCase && this.#reservedForSessions !== null) return;
    const reserved = ignoresCase ? /^handshake$/i : /^handshake$/;
    const taken = this.methods.find(({ name }) => reserved.test(name));
    if (taken !== undefined) throw badName(taken.name, TAKEN_BY_SESSIONS);
    this.#reservedForSessions = reserved;
  }

  /** Throws if `add` could not take the name. */
  checkFree(name: string): void {
    const parameters = name.split('/').filter(isParameter);
    if (this.#shapes.has(shapeOf(name))) throw badName(name, 'is registered already');
    if (/^rpc\./i.test(name)) throw badName(name, 'starts with rpc., which JSON-RPC reserves');
    if (this.#reservedForSessions?.test(name)) throw badName(name, TAKEN_BY_SESSIONS);
    if (!parameters.every((part, index) => /^:\w+$/.test(part) && parameters.indexOf(part) === index)) {
      throw badName(name, 'needs a name of its own after each /:');
    }
  }

  add(method: Method): void {
    const { name } = method;
    const parts = name.split('/');
    this.methods.push(method);
    this.#shapes.add(shapeOf(name));
    if (parts.some(isParameter)) {
      const rank = parts.map((part, at) => Number(isParameter(part, at))).join('');
      this.#patterns.push({ parts, rank, method });
      this.#patterns.sort((one, other) => one.rank.localeCompare(other.rank));
    } else {
      const match = withoutPathParams(method);
      this.#exact.set(name, match);
      this.#folded.set(name.toLowerCase(), this.#folded.has(name.toLowerCase()) ? null : match);
    }
  }

  find(name: string, ignoresCase: boolean): Match | null {
    const match = this.#exact.get(name) ?? (ignoresCase ? this.#folded.get(name.toLowerCase()) : null);
    if (match) return match;
    for (const { parts, method } of this.#patterns) {
      const pathParams = bind(parts, name.split('/', parts.length + 1), ignoresCase);
      if (pathParams !== null) return { method, pathParams };
    }
    return null;
  }
}

export function withoutPathParams(method: Method): Match {
  return { method, pathParams: NO_PATH_PARAMS };
}

/** The `Joined` type in signature.ts follows the same rules. */
export function joinName(prefix: string, name: string): string {
  if (/(?:^|[./])$/.test(prefix) || name === '' || name.startsWith('/')) return prefix + name;
  return `${prefix}${prefix.startsWith('/') ? '/' : '.'}${name}`;
}

/** The registered name in its own letter case, with the path parameters of `called`. */
export function nameAsCalled(registered: string, called: string): string {
  const parts = called.split('/');
  return registered
    .split('/')
    .map((part, index) => (isParameter(part, index) ? parts[index] : part))
    .join('/');
}

function badName(name: string, fault: string): Error {
  return invalidArgument(`The method ${JSON.stringify(name)} ${fault}`);
}

function isParameter(part: string, index: number): boolean {
  return index > 0 && part.startsWith(':');
}

function shapeOf(name: string): string {
  return name.replace(/\/:[^/]*/g, '/:');
}

function bind(
  pattern: readonly string[],
  parts: readonly string[],
  ignoresCase: boolean,
): Match['pathParams'] | null {
  if (pattern.length !== parts.length) return null;
  const pathParams: Record<string, string> = Object.create(null);
  for (const [index, expected] of pattern.entries()) {
    const part = parts[index];
    if (!isParameter(expected, index)) {
      if (ignoresCase ? part.toLowerCase() !== expected.toLowerCase() : part !== expected) return null;
    } else if (part === '') return null;
    else pathParams[expected.slice(1)] = percentDecode(part);
  }
  return pathParams;
}
