import { invalidArgument, quote } from '../common/errors.js';
import type { UpgradeRequest } from '../connection/api.js';
import { NO_PARAMS } from '../connection/request.js';

/** In order of precedence. */
const KINDS = ['literal', 'parameter', 'rest'] as const;

interface Segment {
  readonly kind: (typeof KINDS)[number];
  /** The literal, or the parameter's name. */
  readonly text: string;
}

export interface Match<Target> {
  readonly target: Target;
  readonly params: UpgradeRequest['params'];
}

/** Finds the most specific pattern for a path, whatever the order in which the patterns were added. */
export class RouteTable<Target> {
  readonly #entries: { segments: Segment[]; shape: string; rank: string; target: Target }[] = [];

  add(pattern: string, target: Target): void {
    const segments = parsePattern(pattern);
    const shape = JSON.stringify(segments.map(({ kind, text }) => (kind === 'literal' ? text : [kind])));
    if (this.#entries.some((entry) => entry.shape === shape)) {
      throw invalidArgument(`Another route already takes the paths of ${quote(pattern)}`);
    }
    const rank = segments.map(({ kind }) => KINDS.indexOf(kind)).join('');
    const later = this.#entries.findIndex((entry) => entry.rank > rank);
    this.#entries.splice(later === -1 ? this.#entries.length : later, 0, { segments, shape, rank, target });
  }

  match(path: string): Match<Target> | null {
    if (this.#entries.length === 0 || path[0] !== '/') return null;
    // Split first, so that an encoded slash stays inside its segment.
    const parts = path.slice(1).split('/').map(decodeSegment);
    for (const { segments, target } of this.#entries) {
      const params = bind(segments, parts);
      if (params !== null) return { target, params };
    }
    return null;
  }
}

function parsePattern(pattern: string): Segment[] {
  const reject = (fault: string): never => {
    throw invalidArgument(`The route ${quote(String(pattern))} ${fault}`);
  };
  if (typeof pattern !== 'string' || !/^\/[^?#]*$/.test(pattern))
    reject('must be a path, such as /rooms/:room');
  const names = new Set<string>();
  const parts = pattern.slice(1).split('/');
  return parts.map((part, index) => {
    if (part[0] !== ':' && part[0] !== '*') return { kind: 'literal', text: decodeSegment(part) };
    const name = part.slice(1);
    if (!/^\w+$/.test(name) || names.has(name)) reject(`needs a name of its own after ${quote(part[0])}`);
    if (part[0] === '*' && index < parts.length - 1) reject('can have a *name only at its end');
    names.add(name);
    return { kind: part[0] === ':' ? 'parameter' : 'rest', text: name };
  });
}

function bind(segments: readonly Segment[], parts: readonly string[]): UpgradeRequest['params'] | null {
  const takesRest = segments[segments.length - 1].kind === 'rest';
  if (takesRest ? parts.length < segments.length : parts.length !== segments.length) return null;
  let params: Record<string, string> | null = null;
  for (const [index, { kind, text }] of segments.entries()) {
    if (kind === 'literal' ? parts[index] !== text : kind === 'parameter' && parts[index] === '') return null;
    if (kind === 'literal') continue;
    params ??= Object.create(null) as Record<string, string>;
    params[text] = kind === 'rest' ? parts.slice(index).join('/') : parts[index];
  }
  return params ?? NO_PARAMS;
}

function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    // Browsers leave a lone % as it is, so it stands for itself.
    return segment;
  }
}
