// Messages of the three dialects. Most are valid calls.
import fc from 'fast-check';
import { mostly } from '../generators/choices.js';
import {
  arrayOf,
  jsonContainer,
  jsonName,
  jsonNumber,
  jsonString,
  jsonValue,
  type Member,
  objectOf,
} from '../generators/json.js';

export type DialectName = 'json-rpc' | 'target' | 'command';

export const MAX_BATCH_LENGTH = 4;
export const REGISTERED = ['echo', 'echo.later', 'echo.last', 'fault.throw', 'fault.refuse'] as const;
const STRANGERS = ['', '__proto__', 'constructor', 'toString', 'echo.call', 'fault', 'rpc.x', 'handshake'];

const method = fc.oneof(
  { arbitrary: fc.constantFrom<string>(...REGISTERED), weight: 4 },
  { arbitrary: fc.constantFrom(...STRANGERS, 'ECHO', 'Echo.Later'), weight: 1 },
);
const quotedMethod = method.map((name) => JSON.stringify(name));
const id = fc.oneof(jsonNumber, jsonNumber, jsonString, fc.constant('null'));
const anything = jsonValue(2);

/** Now and then with a value of any type. */
function member(names: string[], value: fc.Arbitrary<string>): fc.Arbitrary<Member[]> {
  const name = fc.constantFrom(...names.map((each) => `"${each}"`));
  return fc.tuple(name, mostly(value, mostly(value, anything))).map((pair) => [pair]);
}

function optional(members: fc.Arbitrary<Member[]>): fc.Arbitrary<Member[]> {
  return fc.oneof(fc.constant<Member[]>([]), members, members);
}

/** An object with these members in any order, and now and then a stray one, or no object at all. */
function callOf(...groups: fc.Arbitrary<Member[]>[]): fc.Arbitrary<string> {
  const stray = mostly(fc.constant<Member[]>([]), fc.array(fc.tuple(jsonName, anything), { maxLength: 2 }));
  const shuffled = fc.tuple(...groups, stray).chain((lists) => {
    const members: Member[] = lists.flat();
    return fc.shuffledSubarray(members, { minLength: members.length });
  });
  return mostly(objectOf(shuffled), anything);
}

const jsonRpcCall = callOf(
  member(['jsonrpc'], fc.constant('"2.0"')),
  member(['method'], quotedMethod),
  optional(member(['params'], mostly(jsonContainer(3), fc.constant('null')))),
  mostly(fc.constant<Member[]>([]), member(['result', 'error'], jsonValue(1))),
  optional(member(['id', 'id', '\\u0069d'], id)),
);

const address = method.map((name) =>
  name.split('.').map((part, index): Member => [index === 0 ? '"type"' : '"command"', `"${part}"`]),
);

export const messagesOf: Record<DialectName, fc.Arbitrary<string>> = {
  'json-rpc': fc.oneof(jsonRpcCall, arrayOf(fc.array(jsonRpcCall, { maxLength: MAX_BATCH_LENGTH + 1 }))),
  target: callOf(
    member(['target', 'Target', 'TARGET'], quotedMethod),
    optional(member(['body', 'Body'], jsonValue(3))),
    fc.oneof(fc.constant<Member[]>([]), member(['id', 'Id'], id)),
  ),
  command: callOf(
    address,
    optional(member(['id', 'node', 'command'], id)),
    optional(member(['to'], jsonValue(3))),
  ),
};
