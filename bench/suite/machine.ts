// What this machine offers.
import { spawnSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { arch, availableParallelism, cpus, release, totalmem, type } from 'node:os';

export interface Machine {
  readonly bun: { readonly command: string; readonly version: string } | undefined;
  /** Undefined without taskset, or with a single core. */
  readonly cores: { readonly measured: number; readonly load: number } | undefined;
}

function outputOf(command: string, ...words: string[]): string | undefined {
  const { status, stdout } = spawnSync(command, words, { encoding: 'utf8' });
  return status === 0 ? stdout.trim() : undefined;
}

function findBun(): Machine['bun'] {
  const command = process.env.BUN || 'bun';
  const version = outputOf(command, '--version');
  if (!version && process.env.BUN) throw new Error(`BUN is ${command}, which does not run`);
  return version ? { command, version } : undefined;
}

function chooseCores(): Machine['cores'] {
  // The list reads like "0-3,8". The first two are taken, as Linux tends to number hyperthreads far apart.
  const list = outputOf('taskset', '-cp', String(process.pid))?.split(' ').at(-1);
  const [measured, load] = (list?.split(',') ?? []).flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return last > first ? [first, first + 1] : [first];
  });
  return load === undefined ? undefined : { measured, load };
}

export function inspectMachine(): Machine {
  return { bun: findBun(), cores: chooseCores() };
}

/** By path, as not every package exports its package.json. */
export function versionOf(name: string): string {
  const folder = name === 'finwire' ? '../..' : `../../node_modules/${name}`;
  return createRequire(import.meta.url)(`${folder}/package.json`).version;
}

export function describeMachine({ bun, cores }: Machine, morePackages: readonly string[]): string[] {
  const names = ['finwire', 'ws', 'bufferutil', ...new Set(morePackages)];
  const packages = names.map((name) => `${name} ${versionOf(name)}`);
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  return [
    `${cpus()[0]?.model.trim() ?? 'Unknown CPU'}, ${availableParallelism()} cores, ${memory}, ${type()} ${release()} ${arch()}`,
    [`Node ${process.versions.node}`, ...packages, bun ? `Bun ${bun.version}` : 'no Bun'].join(', '),
    cores
      ? `Measured on core ${cores.measured}, load on core ${cores.load}`
      : 'Processes are not pinned to cores',
  ];
}
