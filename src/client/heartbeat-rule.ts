import { allowing, DURATION, nested, type Rule } from '../common/rules.js';

/** The same in Node and browsers, so that one program runs on both. */
export const HEARTBEAT: Rule = allowing(
  [true, false],
  nested({
    intervalMs: DURATION,
    timeoutMs: DURATION,
    message: ['a string or bytes', (value) => typeof value === 'string' || ArrayBuffer.isView(value)],
  }),
);
