// Starts Autobahn|Testsuite's `wstest`, and keeps it on loopback.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';

/** wstest has no option for the address that it binds. Python loads a module of this name before any program. */
const SITE_CUSTOMIZE = `import socket
_bind = socket.socket.bind
socket.socket.bind = lambda self, place: _bind(self, ('127.0.0.1', place[1]) if place[0] == '' else place)
`;
const LINES_KEPT = 20;

export interface Wstest {
  /** Rejects, with the last lines of its output, unless it ends well. */
  readonly finished: Promise<void>;
  stop(): void;
}

export function startWstest(
  mode: 'fuzzingclient' | 'fuzzingserver',
  spec: object,
  folder: string,
  onCase: (id: string) => void,
): Wstest {
  const command = process.env.WSTEST ?? 'wstest';
  const specFile = join(folder, `${mode}.json`);
  writeFileSync(specFile, JSON.stringify(spec));
  writeFileSync(join(folder, 'sitecustomize.py'), SITE_CUSTOMIZE);
  const PYTHONPATH = [folder, process.env.PYTHONPATH].filter(Boolean).join(delimiter);
  const child = spawn(command, ['--mode', mode, '--spec', specFile, '--webport', '0'], {
    env: { ...process.env, PYTHONPATH, PYTHONUNBUFFERED: '1' },
    stdio: ['ignore', 'pipe', 'pipe'],
  });

  const lastLines: string[] = [];
  for (const input of [child.stdout, child.stderr]) {
    createInterface({ input }).on('line', (line) => {
      if (lastLines.push(line.slice(0, 200)) > LINES_KEPT) lastLines.shift();
      const id = /^Running test case ID (\S+)/.exec(line)?.[1];
      if (id !== undefined) onCase(id);
    });
  }
  const finished = once(child, 'close').then(
    ([code, signal]) => {
      if (code !== 0) throw new Error(`${command} ended with ${code ?? signal}:\n${lastLines.join('\n')}`);
    },
    (error: Error) => {
      const advice = 'Put wstest on PATH or set WSTEST. conformance/README.md says how to get it';
      throw new Error(`Cannot run ${command} (${error.message}). ${advice}`);
    },
  );
  return { finished, stop: () => child.kill() };
}
