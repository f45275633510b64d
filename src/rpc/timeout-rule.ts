// Also loaded in browsers.
import { type Check, DURATION } from '../common/options.js';

export const TIMEOUT: Check = [
  `${DURATION[0]}, or Infinity`,
  (value) => value === Number.POSITIVE_INFINITY || DURATION[1](value),
];
