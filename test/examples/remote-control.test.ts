import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { makeProject, startNode } from '../docs/programs.js';
import { dial } from '../support/endpoints.js';
import { dialJson } from './support.js';

const AT_REST = { position: [0, 0, 0], rotation: [0, 0, 0], scale: [1, 1, 1] };
const METHODS = ['ping', 'tree', 'add', 'update.transform', 'attach', 'detach', 'delete'];

function runIn(home, ...args) {
  const env = { ...process.env, HOME: home, USERPROFILE: home };
  return startNode(['examples/remote-control/main.js', ...args], { env });
}

async function start(home = makeProject(), where = ['--port', '0']) {
  const example = runIn(home, ...where);
  const [, url, tokenPath] = await example.printed(/ on (.+?)\/? with the token in (.+)\n/);
  const token = () => JSON.parse(readFileSync(tokenPath, 'utf8')).token;

  /** `ask` returns the next message. */
  async function open(route) {
    const peer = await dialJson(`${url}${route}`);
    const ask = (value) => {
      peer.send(value);
      return peer.next();
    };
    return { ...peer, ask, call: (method, params) => ask({ jsonrpc: '2.0', id: 1, method, params }) };
  }

  async function signIn(route) {
    const peer = await open(route);
    const params = { token: token() };
    if (route === '/rpc') expect(await peer.call('handshake', params)).toHaveProperty('result.epoch');
    else expect(await peer.ask({ type: 'handshake', ...params })).toHaveProperty('type', 'success');
    return peer;
  }

  return { ...example, home, url, tokenPath, token, open, signIn };
}

describe('the remote-control example', () => {
  test('edits a scene with commands', async () => {
    const { ask } = await (await start()).signIn('/command');
    expect(await ask({ type: 'ping' })).toEqual({ type: 'pong' });
    const desk = { id: 1, name: 'desk', parent: 0, ...AT_REST, childCount: 0 };
    expect(await ask({ type: 'add', name: 'desk' })).toEqual({ type: 'success', node: desk });
    await ask({ type: 'add', name: 'lämp 💡', scale: [2, 2, 2] });
    await ask({ type: 'update', command: 'transform', id: 2, position: [0, 1.5, -1] });
    await ask({ type: 'attach', id: 2, parent: 1 });
    const lamp = { ...desk, id: 2, name: 'lämp 💡', parent: 1, position: [0, 1.5, -1], scale: [2, 2, 2] };
    expect((await ask({ type: 'tree', id: 1, depth: 1 })).node).toEqual({
      ...desk,
      childCount: 1,
      children: [lamp],
    });
    const cycle = { type: 'error', message: 'Node 1 cannot go below itself' };
    expect(await ask({ type: 'attach', id: 1, parent: 2 })).toEqual(cycle);
    expect((await ask({ type: 'detach', id: 2 })).node).toEqual({ ...lamp, parent: 0 });
    expect(await ask({ type: 'delete', id: 1 })).toEqual({ type: 'success', deleted: [1] });
    expect((await ask({ type: 'tree' })).node.children.map(({ id }) => id)).toEqual([2]);
  });

  test('serves the same methods as JSON-RPC, and describes them', async () => {
    const { call } = await (await start()).signIn('/rpc');
    expect((await call('ping')).result).toEqual({ type: 'pong' });
    await call('add', { name: 'desk' });
    await call('add', { name: 'lamp' });
    expect((await call('update.transform', { id: 2, rotation: [0, 90, 0] })).result.node.rotation).toEqual([
      0, 90, 0,
    ]);
    expect((await call('detach', { id: 2 })).result.node.parent).toBe(0);
    expect((await call('attach', { id: 2, parent: 1 })).result.node.parent).toBe(1);
    expect((await call('delete', { id: 1 })).result).toEqual({ deleted: [1, 2] });
    expect((await call('delete', { id: 1 })).error).toEqual({ code: 1, message: 'There is no node 1' });
    expect((await call('tree')).result.node.children).toEqual([]);
    expect((await call('tree', [0])).error.code).toBe(-32602);

    const { methods } = (await call('rpc.discover')).result;
    expect(methods.map(({ name }) => name).sort()).toEqual(METHODS.toSorted());
    expect(methods.find(({ name }) => name === 'attach').params).toMatchObject([
      { name: 'id', required: true, schema: { type: 'integer' } },
      { name: 'parent', required: true },
    ]);
  });

  test('names the fault in a bad command, and changes nothing', async () => {
    const { connection, next, ask } = await (await start()).signIn('/command');
    for (const [text, fault] of [
      ['{"type":"add"}', 'name: is missing'],
      ['{"type":"add","name":""}', 'name: must be a text'],
      ['{"type":"add","name":"a\\u001b[2J"}', 'name: must be a text'],
      [`{"type":"add","name":"${'a'.repeat(65)}"}`, 'name: must be a text'],
      ['{"type":"add","name":"a","scale":[1,1,1e999]}', 'scale: must be a list of three finite numbers'],
      ['{"type":"add","name":"a","position":[1,2]}', 'position: must be a list'],
      ['{"type":"add","name":"a","size":1}', 'size: is not a field'],
      ['{"type":"add","name":"a","__proto__":{"parent":5}}', '__proto__: is not a field'],
      ['{"type":"delete","id":"1"}', 'id: must be a whole number'],
      ['{"type":"tree","depth":-1}', 'depth: must be a whole number'],
      ['{"type":"update","command":"paint","id":0}', 'Method not found'],
      ['{"type":', 'Parse error'],
    ]) {
      connection.send(text);
      expect(await next()).toEqual({ type: 'error', message: expect.stringContaining(fault) });
    }
    expect((await ask({ type: 'tree' })).node.childCount).toBe(0);
  });

  test('has no route, method or broadcast for a peer without the token', async () => {
    const { url, open, signIn } = await start();
    const [commander, caller] = [await open('/command'), await open('/rpc')];
    const [owner, watcher] = [await signIn('/rpc'), await signIn('/command')];
    const { result } = await owner.call('add', { name: 'secret' });
    expect(await watcher.next()).toEqual({ type: 'add', ...result });

    // A broadcast would come ahead of these replies.
    expect(await commander.ask({ type: 'handshake', token: 'guess' })).toEqual({
      type: 'error',
      message: 'Invalid token',
    });
    for (const method of [...METHODS, 'rpc.discover']) {
      const [type, command] = method.split('.');
      expect(await commander.ask({ type, command, id: 1 })).toEqual({
        type: 'error',
        message: 'Authentication required',
      });
      expect((await caller.call(method, { id: 1 })).error.code).toBe(-32001);
    }
    await expect(dial(url)).rejects.toMatchObject({ status: 404 });
    expect((await owner.call('tree')).result.node.childCount).toBe(1);
  });

  test('listens on loopback, refuses web pages, and bounds messages and batches', async () => {
    const { url, signIn } = await start();
    expect(new URL(url).hostname).toBe('127.0.0.1');
    for (const route of ['/command', '/rpc']) {
      const headers = { Origin: url.replace('ws', 'http') };
      await expect(dial(`${url}${route}`, { headers })).rejects.toMatchObject({ status: 403 });
    }
    const { connection, ask } = await signIn('/rpc');
    const batch = Array.from({ length: 11 }, (_, id) => ({ jsonrpc: '2.0', method: 'tree', id }));
    expect((await ask(batch)).error.code).toBe(-32008);
    connection.send(' '.repeat(16 * 1024 + 1));
    expect((await connection.closed).code).toBe(1009);
  });

  test('serves /ws only with --ws, where what it prints to try works', async () => {
    await expect(dial(`${(await start()).url}/ws`)).rejects.toMatchObject({ status: 404 });
    const { printed, open, url } = await start(makeProject(), ['--port', '0', '--ws']);
    const [, shownUrl, lines] = await printed(/npx finwire (\S+)\n(.*"screenshot".*?)\n/s);
    expect(shownUrl).toBe(`${url}/ws`);
    const { ask } = await open('/ws');
    const replies = [];
    for (const line of lines.split('\n')) replies.push(await ask(JSON.parse(line)));
    expect(replies).toMatchObject([{ objectId: 1 }, [{ name: 'Cube' }], { data: { format: 'png' } }]);
    expect((await (await open('/command')).ask({ type: 'tree' })).message).toBe('Authentication required');
  });

  test('rotate ends the sessions of both routes, and no token is ever printed', async () => {
    const { home, token, signIn, child, exited } = await start();
    const [commander, caller, old] = [await signIn('/command'), await signIn('/rpc'), token()];
    const output = 'The token is replaced, and the epoch is 2\n';
    expect(await runIn(home, 'rotate').exited).toEqual({ code: 0, output });
    expect(await commander.ask({ type: 'tree' })).toEqual({ type: 'error', message: 'Session expired' });
    expect((await caller.call('tree')).error.code).toBe(-32004);
    expect(await commander.ask({ type: 'handshake', token: token() })).toEqual({ type: 'success', epoch: 2 });
    child.kill('SIGTERM');
    for (const secret of [old, token()]) expect((await exited).output).not.toContain(secret);
  });

  test('call prints a result, or why there is none', async () => {
    const { home, url, tokenPath } = await start();
    expect(tokenPath).toBe(join(home, '.finwire-remote-control', 'token.json'));
    const call = (...args) => runIn(home, 'call', ...args, '--port', new URL(url).port).exited;
    const added = await call('add', '{"name":"lamp","position":[0,2,0]}');
    expect([added.code, JSON.parse(added.output).node.position]).toEqual([0, [0, 2, 0]]);
    expect(await call('add')).toEqual({ code: 1, output: expect.stringContaining('name is missing') });
  });

  test.skipIf(process.platform === 'win32')(
    'serves an owner-only socket, and removes it at the end',
    async () => {
      const home = makeProject();
      const socket = join(home, 'socket');
      const where = ['--socket', socket, '--token-file', join(home, 'other.json')];
      const { child, exited } = await start(home, where);
      expect(statSync(socket).mode & 0o777).toBe(0o600);
      const { output } = await runIn(home, 'call', 'ping', ...where).exited;
      expect(JSON.parse(output)).toEqual({ type: 'pong' });
      child.kill('SIGINT');
      expect((await exited).code).toBe(0);
      expect(existsSync(socket)).toBe(false);
    },
  );

  test.each([
    [['dance'], 'Usage:'],
    [['--port', 'http'], 'The port must be a number'],
    [['--port', '0', '--socket', 'socket'], 'not both'],
    [['call', 'add', '{name}'], 'The params must be JSON'],
    [['rotate'], 'does not exist'],
  ])('explains %j', async (args, message) => {
    expect(await runIn(makeProject(), ...args).exited).toEqual({
      code: 1,
      output: expect.stringContaining(message),
    });
  });

  test('does not start with a broken token file', async () => {
    const home = makeProject();
    const path = join(home, 'token.json');
    writeFileSync(path, '{', { mode: 0o600 });
    const { code, output } = await runIn(home, '--port', '0', '--token-file', path).exited;
    expect([code, output]).toEqual([1, expect.stringContaining('is broken')]);
  });
});
