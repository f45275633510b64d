import { expect, test } from 'vitest';
import { startNode } from '../docs/programs.js';

test.each([
  ['the client', 'client'],
  ['resources and pipes', 'resources'],
])(
  'tsc accepts the right uses of %s, and refuses the wrong ones',
  {
    timeout: 300_000,
  },
  async (_, folder) => {
    const flags =
      '--noEmit --strict --skipLibCheck --module nodenext --target es2023 --lib es2023,dom,dom.iterable --types node';
    const compiler = startNode([
      'node_modules/typescript/bin/tsc',
      ...flags.split(' '),
      `test/rpc/${folder}/types/usage.ts`,
    ]);
    expect(await compiler.exited).toEqual({ code: 0, output: '' });
  },
);
