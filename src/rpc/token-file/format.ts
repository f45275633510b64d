// The token file's content. Users keep these files, so every later release must go on reading version 1.
import { randomBytes } from 'node:crypto';
import { isObject } from '../../common/options.js';
import { splitContainer } from '../dialects/json-text.js';
import { decodeJson } from '../openrpc/json-source.js';
import type { SessionToken } from '../server/api.js';
import { Refusal } from './refusal.js';

const VERSION = 1;
const TOKEN_BYTES = 32;
/** Wider than what we write, so that a token from another generator will do, but not a short password. */
const TOKEN = /^[!-~]{32,512}$/;
const OWN_FIELDS = ['version', 'epoch', 'token'];

export interface Content {
  /** Frozen, as every caller gets the same one. */
  readonly secret: SessionToken;
  readonly text: string;
}

export function firstText(): string {
  return textOf(1, []);
}

/** Unknown fields are carried over as text, since parsing would round a long number. */
export function nextText({ secret: { epoch }, text }: Content): string {
  if (epoch === Number.MAX_SAFE_INTEGER) throw broken('its epoch cannot go any higher');
  const members = (splitContainer(text) ?? []).map((member) => member.trim());
  const nameOf = (member: string): string => Object.keys(JSON.parse(`{${member}}`))[0];
  const unknown = members.filter((member) => !OWN_FIELDS.includes(nameOf(member)));
  return textOf(epoch + 1, unknown);
}

function textOf(epoch: number, otherMembers: readonly string[]): string {
  const token = randomBytes(TOKEN_BYTES).toString('base64url');
  return `{${[`"version":${VERSION},"epoch":${epoch},"token":"${token}"`, ...otherMembers].join(',')}}\n`;
}

export function parse(bytes: Buffer): Content {
  const { text, fault } = decodeJson(bytes);
  if (fault !== undefined) throw new Refusal('is neither UTF-8 nor UTF-16. Save it as UTF-8');
  const { version, epoch, token } = fieldsOf(text);
  if (!isCount(version)) throw broken('its version must be a whole number from 1');
  // Before the other fields, which a newer version may have changed.
  if (version > VERSION) {
    throw new Refusal(
      `has version ${version}, and this release of finwire reads only version ${VERSION}. ` +
        'Upgrade finwire, or choose another path',
    );
  }
  if (!isCount(epoch)) throw broken('its epoch must be a whole number from 1');
  if (typeof token !== 'string' || !TOKEN.test(token)) {
    throw broken('its token must be 32 to 512 printable ASCII characters without spaces');
  }
  return { secret: Object.freeze({ token, epoch }), text };
}

function fieldsOf(text: string): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // The parser's error quotes the text, so it must not become the cause.
    throw broken(text.trim() === '' ? 'it is empty' : 'it is not valid JSON');
  }
  if (!isObject(value)) throw broken('it is not a JSON object');
  return value;
}

function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 1;
}

function broken(fault: string): Refusal {
  return new Refusal(
    `is broken: ${fault}. Repair it, or delete it and restart the server to get a new token`,
  );
}
