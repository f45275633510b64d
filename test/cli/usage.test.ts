import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { aSize, aTimeout, aWait } from '../../src/cli/flags/values.js';
import { run } from './run-command.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
// Never dialled: each use fails before that.
const URL_ = 'ws://127.0.0.1:0/';
const NOT_SHARED = ['--binary', '--wait', '--reconnect', '--max-retries'];

describe.each([
  { args: [], usage: 'finwire <url>' },
  { args: ['echo'], usage: 'finwire echo' },
  { args: ['call'], usage: 'finwire call <url> <method> [json]', shares: ['`finwire <url>`'] },
  {
    args: ['rpc'],
    usage: 'finwire rpc <url|file|folder> [method]',
    shares: ['`finwire <url>`', '`finwire call'],
  },
])('$usage', ({ args, usage, shares = [] }) => {
  it('has a help, whose flags are those in the docs', async () => {
    const { code, stdout, stderr } = await run([...args, '--help']);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toContain(`${usage} [flags]`);

    const sections = read('docs/cli.md').split(/^## /m);
    const docs = sections.filter((text) =>
      [`\`${usage}\``, ...shares, 'Cert', 'Conventions'].some((title) => text.startsWith(title)),
    );
    const flagsIn = (text, pattern) => Array.from(text.matchAll(pattern), ([, name]) => name).sort();
    expect(flagsIn(stdout, /^ {2}(?:-\w,| {3}) (--[\w-]+)/gm)).toEqual(
      flagsIn(docs.join(''), /^\| `(--[\w-]+)/gm).filter(
        (name) => shares.length === 0 || !NOT_SHARED.includes(name),
      ),
    );
  });

  it('prints the version', async () => {
    const { version } = JSON.parse(read('package.json'));
    expect(await run([...args, '--version'])).toEqual({ code: 0, stdout: `${version}\n`, stderr: '' });
  });
});

it('shows the help as an error when given nothing', async () => {
  expect(await run([])).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining('finwire echo') });
});

it.each([
  [['ehco'], '"ehco" is neither a command nor a URL'],
  [['constructor'], 'neither a command nor a URL'],
  [['127.0.0.1:0'], 'The URL has no scheme'],
  [['ftp://127.0.0.1:0/'], 'ws:'],
  [['--insecure'], 'The URL is missing'],
  [[URL_, 'hello'], 'Messages come from the standard input'],
  [[URL_, '--timeout', '5'], 'Did you mean --connect-timeout?'],
  [[URL_, '--toString'], 'There is no flag --toString'],
  [[URL_, '--\x1b[2J'], 'There is no flag --\\u001b[2J'],
  [[URL_, '--insecure=false'], '--insecure takes no value'],
  [[URL_, '--wait'], '--wait takes'],
  [[URL_, '--ca', '--insecure'], '--ca takes the path of a file'],
  [[URL_, '--protocol', 'a,b'], 'repeat the flag'],
  [['-k', 'call', URL_], 'Flags go after the word call'],
  [['call'], 'The URL is missing'],
  [['call', URL_], 'The method is missing'],
  [['call', URL_, '{}'], 'The method is missing'],
  [['call', URL_, 'a', '{a:1}'], 'line 1, column 2: Expected a key in double quotes'],
  [['call', URL_, 'a', '-'], 'Expected a value, not the end'],
  [['call', URL_, 'a', '1'], 'must be a JSON object or array'],
  [['call', URL_, 'a', '[1,', '2]'], 'as one word'],
  [['call', URL_, 'a', '--timeout', '0'], 'must be above 0'],
  [['rpc'], 'The URL, file or folder is missing'],
  [['rpc', 'localhost:0'], 'The URL has no scheme'],
  [['rpc', 'gone.json'], 'gone.json: Cannot be read'],
  [['rpc', 'gone.json', '-k'], '--insecure needs a URL'],
  [['rpc', URL_, 'a', '{}'], 'use finwire call'],
  [['pipe:rpc.sock'], 'Only finwire call and finwire rpc reach a pipe'],
  [['call', 'pipe:', 'a'], "The pipe's path is missing"],
  [['call', 'pipe:rpc.sock', 'a', '-H', 'A: b'], '--header is for a WebSocket, not for a pipe'],
  [['rpc', 'pipe:rpc.sock', '--unix-socket', 'a'], '--unix-socket is for a WebSocket'],
  [['echo', '9000'], 'use --port'],
  [['echo', '--port', '65536'], '--port takes a port from 0 to 65535, not "65536"'],
  [['echo', '--port='], '--port takes'],
  [['echo', '--host='], '--host takes'],
  [['echo', '--port', '0', '--unix-socket', 'a'], 'Give --unix-socket or --port, not both'],
  [['echo', '--allow-origin', 'example.com'], 'with its scheme'],
  [['echo', '--key', 'a'], '--key needs --cert'],
])('explains %j', async (args, explanation) => {
  const { code, stdout, stderr } = await run(args);
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  expect(stderr).toContain(explanation);
  expect(stderr).toMatch(/^finwire: .*\n(.*\n)?$/);
});

it.each([
  [[URL_, '-H', 'Authorization Bearer hunter2']],
  [[URL_, '-H', 'Authorization: hunter2\r\nX: y']],
  [['user:hunter2@127.0.0.1:0']],
  [['ws://user:hunter2@[bad']],
  [['rpc', 'user:hunter2@127.0.0.1:0']],
  [['call', URL_, 'a', '--token=hunter2']],
  [['rpc', 'host/rpc?token=hunter2']],
  [['rpc', 'u:hunter2@host']],
  [['echo', `${URL_}?token=hunter2`]],
  [['--protocol', `${URL_}?token=hunter2`]],
  [[URL_, '--user ada:hunter2']],
  [[URL_, '--cert=-----BEGIN PRIVATE KEY-----\nhunter2']],
])('keeps the credential in %j out of the error', async (args) => {
  const { code, stderr } = await run(args);
  expect(code).toBe(2);
  expect(stderr).not.toContain('hunter2');
});

it('reads sizes and times with their units', () => {
  expect(['10', '64KiB', '1.5 mb', '2GiB'].map(aSize.parse)).toEqual([10, 65_536, 1_500_000, 2 ** 31]);
  expect(['2', '.5', '250ms', '2m', '1h'].map(aTimeout.parse)).toEqual([2000, 500, 250, 120_000, 3_600_000]);
  expect(['0', 'forever'].map(aWait.parse)).toEqual([0, Number.POSITIVE_INFINITY]);
  for (const text of ['', '0', '-1', '1,5', '1e3', '1k', '597h']) {
    expect([aSize.parse(text), aTimeout.parse(text)], text).toEqual([undefined, undefined]);
  }
});
