// Checks the options of a send, so that one from another library, such as `binary`, is not silently ignored.

import { BOOLEAN, isObject, type Rules, readOptions, STRING } from '../common/options.js';
import { invalidArgument } from '../protocol/errors.js';
import type { SendOptions, SendStreamOptions } from './api.js';

export const sendRules: Rules<SendOptions> = { compress: BOOLEAN, replaceKey: STRING };
const streamRules: Rules<SendStreamOptions> = { text: BOOLEAN, compress: BOOLEAN };

export function readSendOptions(options: unknown): SendOptions {
  if (!isObject(options)) {
    throw invalidArgument(
      'The second argument of send must be an object of options. To wait for a send, use drain()',
    );
  }
  return readOptions(options, sendRules);
}

export function readStreamOptions(options: unknown): SendStreamOptions {
  if (!isObject(options))
    throw invalidArgument('The second argument of sendStream must be an object of options');
  return readOptions(options, streamRules);
}
