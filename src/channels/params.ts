// What a follower may ask for.
import { isObject } from '../common/options.js';
import type { Schema } from '../rpc/index.js';
import { InvalidParams } from '../rpc/refusals.js';
import type { FollowParams } from './api.js';
import { type Cursor, parseCursor } from './history.js';

export const NAME_RULE = "A channel's name is 1 to 200 characters, without control characters";
const CURSOR_RULE = 'This is no cursor of a channel';

const JSON_SCHEMA = {
  type: 'object',
  properties: {
    name: { type: 'string', minLength: 1, maxLength: 200 },
    after: { type: 'string', description: 'A cursor. Default: the present' },
  },
  required: ['name'],
};

/** Half of a surrogate pair would reach Redis as U+FFFD, and so name another channel than the one that was authorized. */
export function isName(name: unknown): name is string {
  return typeof name === 'string' && /^[^\p{Cc}\p{Cs}]{1,200}$/u.test(name);
}

/** That of a resume. */
export function readCursor(text: string | undefined): Cursor | undefined {
  const cursor = parseCursor(text);
  if (text !== undefined && cursor === undefined)
    throw new InvalidParams([{ path: ['cursor'], message: CURSOR_RULE }]);
  return cursor;
}

export const followParams: Schema<FollowParams> = {
  '~standard': {
    validate(value) {
      const { name, after = null, ...others } = isObject(value) ? value : {};
      // A misspelt `after` would skip messages in silence.
      const [other] = Object.keys(others);
      if (!isName(name)) return { issues: [{ path: ['name'], message: NAME_RULE }] };
      if (other !== undefined)
        return { issues: [{ path: [other], message: 'The params are name and after' }] };
      if (after === null) return { value: { name } };
      if (parseCursor(after) === undefined) return { issues: [{ path: ['after'], message: CURSOR_RULE }] };
      return { value: { name, after: after as string } };
    },
    jsonSchema: { input: () => JSON_SCHEMA, output: () => JSON_SCHEMA },
  },
};
