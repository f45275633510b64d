// The two list headers of the handshake, in the shapes that ws exports. They are as strict as its parsers.
import { isToken } from '../../protocol/header-values.js';

/** Each parameter has a list of values, as it may be repeated. One without a value has `true`. */
export type ExtensionParameters = Record<string, (string | true)[]>;
type Parameters = Readonly<Record<string, unknown>>;

const TOKEN = /[!#-'*+.^`|~\w-]+/y;
const ESCAPED_TOKEN = /(?:\\?[!#-'*+.^`|~\w-])+/y;
const SEPARATOR = /[ \t]*([,;])[ \t]*/y;

class Scanner {
  readonly #text: string;
  #at = 0;

  constructor(text: string) {
    this.#text = text;
  }

  token(): string {
    return this.#match(TOKEN)?.[0] ?? this.#fail();
  }

  /** What follows a parameter's name. */
  value(): string | true {
    if (!this.#match(/=/y)) return true;
    if (!this.#match(/"/y)) return this.token();
    const value = this.#match(ESCAPED_TOKEN)?.[0];
    return value !== undefined && this.#match(/"/y) ? value.replaceAll('\\', '') : this.#fail();
  }

  /** Returns '' at the end of the text. */
  separator(allowed: ',' | ',;'): string {
    if (this.#at === this.#text.length) return '';
    const start = this.#at;
    const found = this.#match(SEPARATOR)?.[1];
    if (found !== undefined && allowed.includes(found)) return found;
    this.#at = start;
    this.#match(/[ \t]*/y);
    return this.#fail();
  }

  #match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.#at;
    const match = pattern.exec(this.#text);
    if (match !== null) this.#at = pattern.lastIndex;
    return match;
  }

  #fail(): never {
    const isEnd = this.#at === this.#text.length;
    throw new SyntaxError(isEnd ? 'Unexpected end of input' : `Unexpected character at index ${this.#at}`);
  }
}

export const subprotocol = {
  /** Parses Sec-WebSocket-Protocol, or throws a SyntaxError. */
  parse(header: string): Set<string> {
    const scanner = new Scanner(header);
    const protocols = new Set<string>();
    do {
      const protocol = scanner.token();
      if (protocols.has(protocol)) throw new SyntaxError(`The "${protocol}" subprotocol is duplicated`);
      protocols.add(protocol);
    } while (scanner.separator(','));
    return protocols;
  },
};

export const extension = {
  /** Parses Sec-WebSocket-Extensions into the offers for each extension, or throws a SyntaxError. */
  parse(header: string): Record<string, ExtensionParameters[]> {
    const scanner = new Scanner(header);
    const offers: Record<string, ExtensionParameters[]> = Object.create(null);
    for (let separator = ','; separator === ','; ) {
      const parameters: ExtensionParameters = Object.create(null);
      append(offers, scanner.token(), parameters);
      for (separator = scanner.separator(',;'); separator === ';'; separator = scanner.separator(',;')) {
        append(parameters, scanner.token(), scanner.value());
      }
    }
    return offers;
  },

  format(extensions: Readonly<Record<string, Parameters | readonly Parameters[]>>): string {
    const formatOffer = (name: string, parameters: Parameters): string => {
      const texts = Object.entries(parameters).flatMap(([key, values]) =>
        [values].flat().map((value) => (value === true ? key : `${key}=${value}`)),
      );
      return [name, ...texts].join('; ');
    };
    return Object.entries(extensions)
      .flatMap(([name, offers]) => [offers].flat().map((offer) => formatOffer(name, offer)))
      .join(', ');
  },
};

export function checkProtocols(protocols: readonly unknown[]): Set<string> {
  const distinct = new Set(protocols as string[]);
  if (
    distinct.size < protocols.length ||
    !protocols.every((each) => typeof each === 'string' && isToken(each))
  ) {
    throw new SyntaxError('An invalid or duplicated subprotocol was specified');
  }
  return distinct;
}

function append<Value>(lists: Record<string, Value[]>, key: string, value: Value): void {
  lists[key] ??= [];
  lists[key].push(value);
}
