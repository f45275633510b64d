import { WebSocketError } from '../../index.js';

/** What is wrong with a token file and then the cure, worded to follow its name. It never quotes the content. */
export class Refusal extends Error {}

const CURES: Readonly<Record<string, string>> = {
  EACCES: 'Give this user access to it and to its folders, or choose another path',
  EPERM: 'Keep it in a folder of your own, on a file system that has permissions and hard links',
  ENOTDIR: 'A part of its path is not a folder, so choose another path',
  ENOSPC: 'Free some space on its disk',
  EROFS: 'Keep it on a file system that can be written',
};

/** Runs `action`, and turns a refusal or a failure of the system into the public error, which names the file. */
export function withPath<Result>(
  path: string,
  verb: 'opened' | 'read' | 'rotated',
  action: () => Result,
): Result {
  try {
    return action();
  } catch (error) {
    const name = `The token file ${JSON.stringify(path)}`;
    if (error instanceof Refusal) throw new WebSocketError('ERR_TOKEN_FILE', `${name} ${error.message}`);
    const { code } = error as NodeJS.ErrnoException;
    if (code === undefined) throw error;
    const fault =
      code === 'ENOENT' && verb !== 'opened'
        ? 'does not exist. Check the path, or start the program that creates it with TokenFile.open'
        : `cannot be ${verb} (${code}). ${CURES[code] ?? 'Check its path and its disk'}`;
    throw new WebSocketError('ERR_TOKEN_FILE', `${name} ${fault}`, { cause: error });
  }
}
