import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe } from 'vitest';
import { itWorksOnceInstalled } from './installed.js';
import { createWorkspace, exec, INSTALL_TIMEOUT_MS, manifest, npm } from './workspace.js';

const { source, consumer } = createWorkspace();
const hasGit = spawnSync('git', ['--version']).status === 0;

describe.runIf(hasGit)('installed from a git URL', () => {
  beforeAll(async () => {
    // npm installs every development tool before it builds, which takes most of the time. The build uses these.
    const tools = ['@types/node', 'typescript'].map((name) => [name, manifest.devDependencies[name]]);
    const trimmed = { ...manifest, devDependencies: Object.fromEntries(tools) };
    writeFileSync(join(source, 'package.json'), JSON.stringify(trimmed));
    // So that the commit depends on nothing in the user's own configuration.
    const settings = [
      'user.name=test',
      'user.email=test@example.com',
      'commit.gpgSign=false',
      'core.hooksPath=none',
    ];
    const git = (...args) => exec(source, 'git', [...settings.flatMap((each) => ['-c', each]), ...args]);
    await git('init');
    await git('add', '.');
    await git('commit', '--quiet', '--message', 'The working tree');
    await npm(consumer, 'install', `git+${pathToFileURL(source)}`);
  }, INSTALL_TIMEOUT_MS);

  itWorksOnceInstalled(consumer);
});
