// The three wire formats, written a second time: what a message asks for, and what a reply says.
import assert from 'node:assert/strict';
import { assertSame } from '../assertions.js';
import type { DialectName } from './calls.js';
import { memberOf, type Outline, spellingOf } from './outline.js';

export interface Request {
  /** Undefined if it is no valid call. */
  readonly method?: string;
  readonly params?: unknown;
  /** What its reply must repeat. Replies with an empty one can be told apart only by their order. */
  readonly address: string;
  readonly isNotification?: boolean;
}

export interface Answer {
  readonly address: string;
  readonly result?: unknown;
  /** The code, or `true` in a format that has none. */
  readonly error?: number | true;
}

export interface Format {
  readRequest(message: Outline): Request;
  /** Throws unless the reply has the format's shape. */
  readAnswer(reply: Outline): Answer;
}

type Fields = Record<string, unknown>;

function fieldsOf({ text, value }: Outline): Fields {
  return text.startsWith('{') ? (value as Fields) : {};
}

function isId(member: Outline | undefined): member is Outline {
  return typeof member?.value === 'string' || typeof member?.value === 'number';
}

function assertMembers(reply: Outline, names: string[]): void {
  assertSame(reply.children.map(({ name }) => name).sort(), names.sort(), `Wrong members in ${reply.text}`);
}

const jsonRpc: Format = {
  readRequest(message) {
    const { jsonrpc, method, params, result, error = null } = fieldsOf(message);
    const id = memberOf(message, 'id');
    const address = isId(id) ? spellingOf(id) : 'null';
    const isValid =
      jsonrpc === '2.0' &&
      typeof method === 'string' &&
      result === undefined &&
      error === null &&
      (params === null || memberOf(message, 'params')?.depth !== 0) &&
      (id === undefined || id.value === null || isId(id));
    return isValid
      ? { method, params: params ?? undefined, address, isNotification: id === undefined }
      : { address };
  },
  readAnswer(reply) {
    const { jsonrpc, result, error } = fieldsOf(reply);
    assertMembers(reply, ['jsonrpc', 'id', error === undefined ? 'result' : 'error']);
    assert.equal(jsonrpc, '2.0');
    const address = spellingOf(memberOf(reply, 'id') as Outline);
    if (error === undefined) return { address, result };
    const { code, message } = error as Fields;
    assert(Number.isInteger(code) && typeof message === 'string', `A malformed error: ${reply.text}`);
    return { address, error: code as number };
  },
};

const target: Format = {
  readRequest(message) {
    const [method, body, id] = ['target', 'body', 'id'].map((wanted) => {
      const name = Object.keys(fieldsOf(message)).findLast((each) => each.toLowerCase() === wanted);
      return name === undefined ? undefined : memberOf(message, name);
    });
    const name = typeof method?.value === 'string' ? method.value : undefined;
    const address = isId(id) ? `${spellingOf(id)} of ${name ?? null}` : '';
    return { method: name?.toLowerCase(), params: body?.value ?? undefined, address };
  },
  readAnswer(reply) {
    const { Target, Status, Msg, Body } = fieldsOf(reply);
    const id = memberOf(reply, 'Id');
    assertMembers(reply, [
      'Target',
      'Status',
      'Msg',
      'RequestTime',
      'CompleteTime',
      'Body',
      ...(id ? ['Id'] : []),
    ]);
    const [start, end] = ['RequestTime', 'CompleteTime'].map((name) => memberOf(reply, name)?.text ?? '');
    assert(/^\d{18}$/.test(start) && BigInt(start) <= BigInt(end), `Wrong ticks in ${reply.text}`);
    assert(
      Status === 0 ? Msg === null : Status === 1 && typeof Msg === 'string',
      `Wrong status: ${reply.text}`,
    );
    const address = id ? `${spellingOf(id)} of ${Target}` : '';
    return Status === 0 ? { address, result: Body } : { address, error: true };
  },
};

const command: Format = {
  readRequest(message) {
    const { type, command, ...params } = fieldsOf(message);
    if (typeof type !== 'string' || typeof (command ?? '') !== 'string') return { address: '' };
    return { method: command ? `${type}.${command}` : type, params, address: '' };
  },
  readAnswer(reply) {
    const { type, ...result } = fieldsOf(reply);
    if (type === 'success') return { address: '', result };
    assertMembers(reply, ['type', 'message']);
    assert(type === 'error' && typeof result.message === 'string', `A malformed error: ${reply.text}`);
    return { address: '', error: true };
  },
};

export const formats: Record<DialectName, Format> = { 'json-rpc': jsonRpc, target, command };
