import { expect, test } from 'vitest';
import { startNode } from '../../docs/programs.js';

test('tsc accepts the right uses of resources and pipes, and refuses the wrong ones', {
  timeout: 300_000,
}, async () => {
  const flags =
    '--noEmit --strict --skipLibCheck --module nodenext --target es2023 --lib es2023,dom,dom.iterable --types node';
  const compiler = startNode([
    'node_modules/typescript/bin/tsc',
    ...flags.split(' '),
    'test/rpc/resources/types/usage.ts',
  ]);
  expect(await compiler.exited).toEqual({ code: 0, output: '' });
});
