import { constants } from 'node:zlib';
import { Deflater } from '../../compression/deflater.js';
import { Inflater } from '../../compression/inflater.js';
import { type DeflateParameters, EXTENSION, termsFor } from '../../protocol/deflate-negotiation.js';
import type { PerMessageDeflateOptions } from '../api.js';
import type { ExtensionParameters } from './headers.js';

const DEFAULT_THRESHOLD = 1024;

/** What a handshake agreed on, by the extension's name. */
export type Extensions = { readonly [EXTENSION]?: PerMessageDeflate };

/** Negotiates permessage-deflate (RFC 7692, 7.1) from ws's options, which set each parameter by itself. */
export class PerMessageDeflate {
  static readonly extensionName: typeof EXTENSION = EXTENSION;
  readonly options: PerMessageDeflateOptions;
  /** What `accept` agreed on. */
  params: DeflateParameters | null = null;
  readonly #isServer: boolean;

  constructor(options: (PerMessageDeflateOptions & { isServer?: boolean }) | null = null, isServer = false) {
    this.options = options ?? {};
    this.#isServer = options?.isServer ?? isServer;
  }

  offer(): Record<string, number | true> {
    const { serverNoContextTakeover, clientNoContextTakeover, serverMaxWindowBits } = this.options;
    const clientMaxWindowBits = this.options.clientMaxWindowBits ?? true;
    return {
      ...(serverNoContextTakeover && { server_no_context_takeover: true }),
      ...(clientNoContextTakeover && { client_no_context_takeover: true }),
      ...(serverMaxWindowBits && { server_max_window_bits: serverMaxWindowBits }),
      ...(clientMaxWindowBits && { client_max_window_bits: clientMaxWindowBits }),
    };
  }

  /** A server passes the client's offers, and a client the server's answer. Throws if none will do. */
  accept(elements: readonly ExtensionParameters[]): DeflateParameters {
    const parsed = elements.map((element) => readParameters(element, this.#isServer));
    this.params = this.#isServer ? this.#answer(parsed) : this.#check(parsed);
    return this.params;
  }

  #answer(offers: DeflateParameters[]): DeflateParameters {
    const answer = offers.find((offer) => this.#suits(offer));
    if (answer === undefined) throw new Error('None of the extension offers can be accepted');
    const { serverNoContextTakeover, clientNoContextTakeover, serverMaxWindowBits, clientMaxWindowBits } =
      this.options;
    if (serverNoContextTakeover) answer.server_no_context_takeover = true;
    if (clientNoContextTakeover) answer.client_no_context_takeover = true;
    if (typeof serverMaxWindowBits === 'number') answer.server_max_window_bits = serverMaxWindowBits;
    if (typeof clientMaxWindowBits === 'number') {
      answer.client_max_window_bits = clientMaxWindowBits;
    } else if (clientMaxWindowBits === false || answer.client_max_window_bits === true) {
      delete answer.client_max_window_bits;
    }
    return answer;
  }

  #suits(offer: DeflateParameters): boolean {
    const { serverNoContextTakeover, serverMaxWindowBits, clientMaxWindowBits } = this.options;
    if (serverNoContextTakeover === false && offer.server_no_context_takeover) return false;
    if (!allowsWindow(offer.server_max_window_bits, serverMaxWindowBits)) return false;
    if (typeof clientMaxWindowBits !== 'number') return true;
    // 7.1.2.2: a client that did not offer to limit its window cannot be asked to.
    const offered = offer.client_max_window_bits;
    return offered === true || (offered !== undefined && offered >= clientMaxWindowBits);
  }

  #check([answer, ...others]: DeflateParameters[]): DeflateParameters {
    const { serverNoContextTakeover, clientNoContextTakeover, serverMaxWindowBits, clientMaxWindowBits } =
      this.options;
    const { server_max_window_bits: serverBits, client_max_window_bits: clientBits } = answer;
    if (others.length > 0) throw new Error('Multiple extension negotiation responses');
    if (serverNoContextTakeover && !answer.server_no_context_takeover) {
      throw new Error('Missing parameter "server_no_context_takeover"');
    }
    if (clientNoContextTakeover === false && answer.client_no_context_takeover) {
      throw new Error('Unexpected parameter "client_no_context_takeover"');
    }
    if (
      typeof serverMaxWindowBits === 'number' &&
      (serverBits === undefined || serverBits > serverMaxWindowBits)
    ) {
      throw new Error('Missing or invalid parameter "server_max_window_bits"');
    }
    const isTooWide = typeof clientMaxWindowBits === 'number' && Number(clientBits) > clientMaxWindowBits;
    if (isTooWide || (clientMaxWindowBits === false && clientBits !== undefined)) {
      throw new Error('Unexpected or invalid parameter "client_max_window_bits"');
    }
    // What the client offered binds it, whether or not the server repeats it.
    if (clientNoContextTakeover) answer.client_no_context_takeover = true;
    if (typeof clientMaxWindowBits === 'number') answer.client_max_window_bits ??= clientMaxWindowBits;
    return answer;
  }
}

export function deflaterFor({ [EXTENSION]: agreed }: Extensions, isServer: boolean): Deflater | null {
  if (!agreed?.params) return null;
  const terms = termsFor(isServer ? 'server' : 'client', agreed.params);
  const { threshold = DEFAULT_THRESHOLD, zlibDeflateOptions } = agreed.options;
  const level = zlibDeflateOptions?.level ?? constants.Z_DEFAULT_COMPRESSION;
  return new Deflater({ level, threshold: terms.contextTakeover ? 0 : threshold }, terms);
}

export function inflaterFor({ [EXTENSION]: agreed }: Extensions, isServer: boolean): Inflater | null {
  return agreed?.params ? new Inflater(termsFor(isServer ? 'client' : 'server', agreed.params)) : null;
}

function allowsWindow(limit: number | undefined, wanted: number | boolean | undefined): boolean {
  return limit === undefined || (typeof wanted === 'number' ? wanted <= limit : wanted !== false);
}

function readParameters(element: ExtensionParameters, isOffer: boolean): DeflateParameters {
  const parameters: Record<string, number | true> = Object.create(null);
  for (const [name, [value, ...others]] of Object.entries(element)) {
    if (others.length > 0) throw new Error(`Parameter "${name}" must have only a single value`);
    const [, side, kind] = /^(server|client)_(no_context_takeover|max_window_bits)$/.exec(name) ?? [];
    if (kind === undefined) throw new Error(`Unknown parameter "${name}"`);
    const isValid =
      value === true
        ? kind === 'no_context_takeover' || (side === 'client' && isOffer)
        : kind === 'max_window_bits' && /^0*(?:[89]|1[0-5])$/.test(value);
    if (!isValid) throw new TypeError(`Invalid value for parameter "${name}": ${value}`);
    parameters[name] = value === true ? true : Number(value);
  }
  return parameters;
}
