import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { afterAll, expect, test } from 'vitest';

const root = fileURLToPath(new URL('../..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'finwire-bench-'));
afterAll(() => rmSync(scratch, { recursive: true }));

function bench(words, env = {}) {
  const tiny = ['--rounds', '1', '--seconds', '0.02', '--warm-up', '0.02'];
  const options = { cwd: root, env: { ...process.env, ...env } };
  return new Promise((resolve) => {
    execFile(
      process.execPath,
      ['--import', 'tsx', 'bench/main.ts', ...tiny, ...words],
      options,
      (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}

/** Each process of the run first loads ws as `WebSocket`, and runs `fault`. */
async function expectFailure(workload, peer, fault, message) {
  const file = join(scratch, 'fault.mjs');
  const ws = pathToFileURL(createRequire(import.meta.url).resolve('ws'));
  writeFileSync(file, `import WebSocket from '${ws}';\n${fault}`);
  const env = { NODE_OPTIONS: `--import ${pathToFileURL(file)}` };
  const { code, stdout, stderr } = await bench(['--workloads', workload, '--peers', peer], env);
  expect(stderr).toContain(`${workload} on ${peer}: ${message}`);
  expect(stdout).not.toContain(workload);
  expect(code).toBe(1);
}

test('a tiny run prints a row for each peer and draws the chart', async () => {
  const chart = join(scratch, 'chart.svg');
  const words = ['--workloads', 'pipelined,client-text-1k', '--peers', 'finwire,ws', '--markdown'];
  const { code, stdout, stderr } = await bench([...words, '--chart', chart]);
  expect(code, stderr).toBe(0);
  expect(stdout).toMatch(/^\| pipelined \| finwire \| [1-9].*\n\| {2}\| ws \| [1-9]/m);
  expect(stdout).toMatch(/^\| client-text-1k \| finwire \| [1-9]/m);
  expect(readFileSync(chart, 'utf8')).toContain('>pipelined</text>');
});

test('relayed and reserialized messages arrive as the load expects them', async () => {
  const names = ['chat-20', 'json-512', 'rooms-topics'];
  const { code, stdout, stderr } = await bench(['--workloads', names.join(), '--peers', 'finwire,ws']);
  expect(code, stderr).toBe(0);
  for (const name of names)
    expect(stdout).toMatch(new RegExp(`^${name} +finwire +[1-9].*1x ws.*\\n +ws +[1-9]`, 'm'));
});

test('the rpc suite has both rows, each with a verdict', async () => {
  const { code, stdout, stderr } = await bench(['--suite', 'rpc', '--markdown']);
  expect(code, stderr).toBe(0);
  expect(stdout).toMatch(/rpc-websockets \d.*zod \d/);
  for (const name of ['rpc-sync', 'rpc-async-zod']) {
    expect(stdout).toMatch(
      new RegExp(`${name} . finwire-rpc . [1-9].*1.5x rpc-websockets.*\\n.* rpc-websockets . [1-9]`),
    );
  }
});

test('the drop-in runs the program for ws, and Socket.IO', async () => {
  const { code, stdout, stderr } = await bench(['--workloads', 'drop-in-takeover-4k,socket.io-chat-200']);
  expect(code, stderr).toBe(0);
  expect(stdout).toMatch(/^drop-in-takeover-4k +finwire-ws +[1-9].*1x ws.*\n +ws +[1-9]/m);
  expect(stdout).toMatch(
    /^socket.io-chat-200 +socket.io-finwire +[1-9].*1x socket.io.*\n +socket.io +[1-9]/m,
  );
});

test('the workers suite measures two workers beside one process', async () => {
  const { code, stdout, stderr } = await bench(['--suite', 'workers']);
  expect(code, stderr).toBe(0);
  expect(stdout).toMatch(/^workers-chat-200 +finwire-workers +[1-9].*0.77x finwire.*\n +finwire +[1-9]/m);
});

test('the channels suite has both rows and a verdict', async () => {
  const { code, stdout, stderr } = await bench(['--suite', 'channels']);
  expect(code, stderr).toBe(0);
  expect(stdout).toMatch(
    /^channels-200 +finwire-channels +[1-9].*5x socket.io-recovery.*\n +socket.io-recovery +[1-9]/m,
  );
});

test.each([
  ['a gap', 'finwire-channels', `text.replace('"message"', '"gap"')`, 'A gap came'],
  [
    'a batch that lacks a message',
    'finwire-channels',
    `text.replace(/{"type".*?},?/, '')`,
    'A message was lost',
  ],
  ['a changed text', 'socket.io-recovery', `text.replace('lorem', 'merol')`, 'A message was lost'],
  ['no offset', 'socket.io-recovery', `text.replace(/,"[^"]*"]$/, ']')`, 'An event has no offset'],
])('a follower that gets %s fails the run', async (_, peer, damage, message) => {
  // Only the load's sockets have a URL. One of them is hit, once.
  const fault = `const { emit } = WebSocket.prototype;
    let count = 0;
    WebSocket.prototype.emit = function (event, data, ...rest) {
      const text = event === 'message' && this.url ? String(data) : '';
      if (text.includes('lorem') && ++count === 100) data = Buffer.from(${damage});
      return emit.call(this, event, data, ...rest);
    };`;
  await expectFailure('channels-200', peer, fault, message);
});

test.each([
  ['loads ws beside the drop-in', 'drop-in-round-trip', 'finwire-ws', '', 'finwire/ws has not replaced ws'],
  [
    'frames an event for each socket',
    'socket.io-chat-200',
    'socket.io',
    'delete WebSocket.Sender',
    'Socket.IO is not sending pre-encoded frames',
  ],
])('a process that %s fails the run', async (_, workload, peer, fault, message) => {
  await expectFailure(workload, peer, fault, message);
});

test.each([
  ['one wrong bit', 'pipelined', 'ws', 'data[data.length - 1] ^= 1'],
  ['one wrong bit to a room', 'chat-20', 'ws', 'data[data.length - 1] ^= 1'],
  ['one wrong bit, compressed', 'rooms-deflate', 'ws', '(data = Buffer.from(data))[0] ^= 1'],
  ['one wrong bit, with context takeover', 'drop-in-takeover-4k', 'ws', '(data = Buffer.from(data))[0] ^= 1'],
  ['a wrong result', 'rpc-sync', 'rpc-websockets', `data = data.replace(/"total":\\d+/, '"total":9999')`],
  ['a wrong id', 'rpc-async-zod', 'rpc-websockets', `data = data.replace(/\\d\\d}$/, '00}')`],
])('a server that sends %s fails the run', async (_, workload, peer, damage) => {
  const fault = `const { send } = WebSocket.prototype;
    let count = 0;
    WebSocket.prototype.send = function (data, options) {
      if (++count === 100) ${damage};
      send.call(this, data, options);
    };`;
  await expectFailure(workload, peer, fault, 'A message came back with the wrong bytes');
});
