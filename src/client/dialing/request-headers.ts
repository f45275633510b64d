import { invalidOption } from '../../common/options.js';
import { formatCookie } from '../../protocol/cookies.js';
import { isReservedHeader } from '../../protocol/handshake.js';
import { formatHeader } from '../../protocol/header-values.js';
import type { DialOptions, NamedValues } from '../api.js';

/** The headers that an application adds to a request, checked before anything is dialled. */
export class ExtraHeaders {
  /** By lower-case name. */
  readonly #fields = new Map<string, { name: string; values: string[] }>();

  constructor({ headers = {}, cookies = {}, origin }: DialOptions) {
    for (const [name, value] of entriesOf(headers)) this.#add(name, value);
    for (const [name, value] of entriesOf(cookies)) this.#add('Cookie', formatCookie(name, value));
    if (origin !== undefined) this.#add('Origin', String(origin));
  }

  #add(name: string, value: string | readonly string[]): void {
    formatHeader(name, value);
    if (isReservedHeader(name)) {
      throw invalidOption(`The ${name} header belongs to the handshake. See protocols and compression`);
    }
    const key = name.toLowerCase();
    const values = [...(this.#fields.get(key)?.values ?? []), value].flat();
    if (values.length === 0) return;
    if (values.length > 1 && (key === 'host' || key === 'origin'))
      throw invalidOption(`${name} is set twice`);
    // RFC 6265, 5.4: all cookies go in one header.
    this.#fields.set(key, { name, values: key === 'cookie' ? [values.join('; ')] : values });
  }

  has(name: string): boolean {
    return this.#fields.has(name.toLowerCase());
  }

  /** Starts with Host, which is `host` unless the application has set its own. */
  format(host: string): string {
    let lines = formatHeader('Host', this.#fields.get('host')?.values ?? host);
    for (const [key, { name, values }] of this.#fields) {
      if (key !== 'host') lines += formatHeader(name, values);
    }
    return lines;
  }

  /** For `connection.request`. Credentials stay out, as that object gets logged. */
  describe(host: string): Record<string, string> {
    const headers: Record<string, string> = Object.assign(Object.create(null), { host });
    for (const [key, { values }] of this.#fields) {
      if (key !== 'authorization' && key !== 'proxy-authorization') headers[key] = values.join(', ');
    }
    return headers;
  }
}

/** An iterator, such as `map.entries()`, runs only once, but every try needs its entries. */
const iteratorEntries = new WeakMap<object, unknown[]>();

function listOf(values: Iterable<unknown>): unknown[] {
  if (typeof (values as Partial<Iterator<unknown>>).next !== 'function') return [...values];
  const list = iteratorEntries.get(values) ?? [...values];
  iteratorEntries.set(values, list);
  return list;
}

/** With the getters of a class and what is inherited, but without methods. */
function propertiesOf(values: object): [string, unknown][] {
  const names = new Set(Object.keys(values));
  let layer = Object.getPrototypeOf(values);
  for (; layer !== null && !Object.hasOwn(layer, 'isPrototypeOf'); layer = Object.getPrototypeOf(layer)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(layer))) {
      if (typeof value !== 'function') names.add(name);
    }
  }
  return Array.from(names, (name) => [name, Reflect.get(values, name)]);
}

function entriesOf<Value>(values: NamedValues<Value>): (readonly [string, Value])[] {
  const entries = Symbol.iterator in values ? listOf(values) : propertiesOf(values);
  if (!entries.every(Array.isArray)) throw invalidOption('headers and cookies take an object or a Map');
  return entries.filter((entry): entry is [string, Value] => entry[1] !== undefined);
}
