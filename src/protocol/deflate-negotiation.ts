// Agrees on the parameters of permessage-deflate (RFC 7692, sections 5 and 7.1).
import { quote } from '../common/errors.js';
import { invalidResponse } from './handshake.js';
import { parseParameter, splitList } from './header-values.js';
import type { ResponseHead } from './http-head.js';

export const EXTENSION = 'permessage-deflate';
export const MAX_WINDOW_BITS = 15;

export interface DeflatePreferences {
  readonly contextTakeover: boolean;
  readonly windowBits: number;
}

/** What was agreed for each direction. */
export interface DeflateAgreement {
  readonly sending: DeflatePreferences;
  readonly receiving: DeflatePreferences;
}

export interface DeflateParameters {
  server_no_context_takeover?: true;
  client_no_context_takeover?: true;
  server_max_window_bits?: number;
  /** `true` when it has no value, which only an offer may do. */
  client_max_window_bits?: number | true;
}

/** Returns `null` for another extension, and for an unknown, repeated or malformed parameter. */
function parseElement(element: string): DeflateParameters | null {
  const [extension, ...texts] = splitList(element, ';');
  if (extension?.toLowerCase() !== EXTENSION) return null;
  const parameters: DeflateParameters = {};
  for (const text of texts) {
    const parameter = parseParameter(text);
    if (parameter === null || Object.hasOwn(parameters, parameter.name)) return null;
    const { name, value } = parameter;
    if (value === null) {
      const mayBeBare = name === 'server_no_context_takeover' || name === 'client_no_context_takeover';
      if (!mayBeBare && name !== 'client_max_window_bits') return null;
      parameters[name] = true;
    } else {
      if (name !== 'server_max_window_bits' && name !== 'client_max_window_bits') return null;
      if (!/^(?:[89]|1[0-5])$/.test(value)) return null;
      parameters[name] = Number(value);
    }
  }
  return parameters;
}

function formatElement(parameters: DeflateParameters): string {
  let element = EXTENSION;
  for (const [name, value] of Object.entries(parameters)) {
    element += value === true ? `; ${name}` : `; ${name}=${value}`;
  }
  return element;
}

export function termsFor(side: 'server' | 'client', parameters: DeflateParameters): DeflatePreferences {
  const bits = parameters[`${side}_max_window_bits`];
  return {
    contextTakeover: !parameters[`${side}_no_context_takeover`],
    windowBits: typeof bits === 'number' ? bits : MAX_WINDOW_BITS,
  };
}

/** Takes the first valid offer. Returns `null` when there is none, which declines compression. */
export function acceptDeflateOffer(
  header: string,
  wanted: DeflatePreferences,
): { header: string; agreement: DeflateAgreement } | null {
  for (const element of splitList(header)) {
    const offer = parseElement(element);
    if (offer === null) continue;

    const answer: DeflateParameters = {};
    for (const side of ['server', 'client'] as const) {
      const offered = termsFor(side, offer);
      if (!offered.contextTakeover || !wanted.contextTakeover) answer[`${side}_no_context_takeover`] = true;
      const name = `${side}_max_window_bits` as const;
      // 7.1.2.2: a client that did not offer to limit its window cannot be asked to.
      const mayLimit = side === 'server' || offer[name] !== undefined;
      if (typeof offer[name] === 'number' || (mayLimit && wanted.windowBits < MAX_WINDOW_BITS)) {
        answer[name] = Math.min(offered.windowBits, wanted.windowBits);
      }
    }
    const agreement = { sending: termsFor('server', answer), receiving: termsFor('client', answer) };
    return { header: formatElement(answer), agreement };
  }
  return null;
}

export function formatDeflateOffer({ contextTakeover, windowBits }: DeflatePreferences): string {
  const limited = windowBits < MAX_WINDOW_BITS;
  return formatElement({
    ...(!contextTakeover && { server_no_context_takeover: true, client_no_context_takeover: true }),
    ...(limited && { server_max_window_bits: windowBits }),
    client_max_window_bits: limited ? windowBits : true,
  });
}

/** Checks the extensions of a 101 against what we offered, if anything. Returns `null` if it has none. */
export function checkDeflateAnswer(
  response: ResponseHead,
  offered: DeflatePreferences | null,
): DeflateAgreement | null {
  const header = response.headers['sec-websocket-extensions'] ?? '';
  const elements = splitList(header);
  if (elements.length === 0) return null;

  const answer = elements.length === 1 ? parseElement(elements[0]) : null;
  if (
    offered === null ||
    answer === null ||
    answer.client_max_window_bits === true ||
    (answer.server_max_window_bits ?? 0) > offered.windowBits
  ) {
    throw invalidResponse(response, `its extensions ${quote(header)} do not answer our offer`);
  }
  const allowed = termsFor('client', answer);
  return {
    sending: {
      contextTakeover: allowed.contextTakeover && offered.contextTakeover,
      windowBits: Math.min(allowed.windowBits, offered.windowBits),
    },
    receiving: termsFor('server', answer),
  };
}

/**
 * Safari 15.0 to 15.3 offers compression and then corrupts it. Every browser on those versions of iOS has the
 * same network stack.
 */
export function corruptsDeflate(userAgent: string): boolean {
  if (/\b(?:iPhone|CPU) OS 15_[0-3](?!\d)/.test(userAgent)) return true;
  return (
    /\bVersion\/15\.[0-3](?!\d)/.test(userAgent) &&
    /\bSafari\//.test(userAgent) &&
    !/Chrome\//.test(userAgent)
  );
}
