// The parts of the jobs example that need no Redis. The rest is in test/interop/examples.
import { subtle } from 'node:crypto';
import { chmodSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { WebSocketServer } from 'finwire';
import { RpcRouter } from 'finwire/rpc';
import { describe, expect, onTestFinished, test } from 'vitest';
import { GatewayClient } from '../../examples/jobs/caller/client.js';
import { ensureKey, readIdentity } from '../../examples/jobs/files/keys.js';
import { setUp } from '../../examples/jobs/files/setup.js';
import { parseJson, readJson } from '../../examples/jobs/files/text.js';
import { Agents } from '../../examples/jobs/gateway/agents.js';
import { parseConfig } from '../../examples/jobs/gateway/config.js';
import { canonical, generateIdentity, seal, unseal } from '../../examples/jobs/protocol/crypto.js';
import * as messages from '../../examples/jobs/protocol/messages.js';
import { makeProject, startNode } from '../docs/programs.js';

const [gateway, ada, bob, eve] = Array.from({ length: 4 }, generateIdentity);
const bytesOf = (text) => Buffer.from(text, 'base64url');

describe('signatures and encryption', () => {
  const fields = { rpc_id: 'a', method_name: 'x.y', params: { n: 1 }, return_topic: 't', agents: ['p', 'q'] };
  const sign = () => messages.signCall(ada, gateway.pubkey, 'rpc_call', fields);
  const call = sign();

  test('WebCrypto can verify and decrypt a call by the steps in the docs', async () => {
    const { signature, ...rest } = call;
    const sorted = Object.fromEntries(Object.entries(rest).sort());
    const text = (...parts) => Buffer.from(JSON.stringify(['finwire-jobs-1', ...parts]));
    const signer = await subtle.importKey('raw', bytesOf(ada.pubkey).subarray(0, 32), 'Ed25519', false, [
      'verify',
    ]);
    expect(
      await subtle.verify('Ed25519', signer, bytesOf(signature), text('rpc_call', gateway.pubkey, sorted)),
    ).toBe(true);

    const [ephemeral, sealed] = [bytesOf(call.params).subarray(0, 32), bytesOf(call.params).subarray(32)];
    const der = gateway.decryptionKey.export({ type: 'pkcs8', format: 'der' });
    const own = await subtle.importKey('pkcs8', der, 'X25519', false, ['deriveBits']);
    const theirs = await subtle.importKey('raw', ephemeral, 'X25519', false, []);
    const secret = await subtle.deriveBits({ name: 'X25519', public: theirs }, own, 256);
    const salt = Buffer.concat([ephemeral, bytesOf(gateway.pubkey)]);
    const hkdf = { name: 'HKDF', hash: 'SHA-256', salt, info: text('params', ada.pubkey, 'a') };
    const bits = await subtle.deriveBits(
      hkdf,
      await subtle.importKey('raw', secret, 'HKDF', false, ['deriveBits']),
      352,
    );
    const key = await subtle.importKey('raw', bits.slice(0, 32), 'AES-GCM', false, ['decrypt']);
    const plain = await subtle.decrypt({ name: 'AES-GCM', iv: bits.slice(32) }, key, sealed);
    expect(Buffer.from(plain).toString()).toBe('{"n":1}');
  });

  test('values that differ are encoded differently', () => {
    const values = [
      ['ab', 'c'],
      ['a', 'bc'],
      ['a","b'],
      ['a', 'b'],
      [['a'], 'b'],
      '1',
      1,
      {},
      { a: null },
      '\ud800',
      '\ufffd',
    ];
    expect(new Set(values.map(canonical)).size).toBe(values.length);
  });

  test.each(Object.keys(call).filter((name) => name !== 'signature'))(
    "the signature covers a call's %s",
    (name) => {
      const changed = { ...call, [name]: name === 'pubkey' ? bob.pubkey : `${call[name]}0` };
      messages.verifyRequest(gateway, 'rpc_call', call);
      expect(() => messages.verifyRequest(gateway, 'rpc_call', changed)).toThrow('signature is not valid');
    },
  );

  test('a sealed value opens only whole, for its recipient, and under its label', () => {
    const sealed = seal(ada.pubkey, ['one'], 'secret');
    expect(unseal(ada, ['one'], sealed)).toBe('secret');
    expect(() => unseal(bob, ['one'], sealed)).toThrow();
    expect(() => unseal(ada, ['two'], sealed)).toThrow();
    for (let index = 0; index < bytesOf(sealed).length; index++) {
      const bytes = bytesOf(sealed);
      expect(() => unseal(ada, ['one'], bytes.subarray(0, index).toString('base64url'))).toThrow();
      bytes[index] ^= 1;
      expect(() => unseal(ada, ['one'], bytes.toString('base64url'))).toThrow();
    }
  });

  test('an answer counts only from the gateway, unchanged, and for its own request', () => {
    const open = (message, asked = call) => messages.openReturn(ada, gateway.pubkey, asked, message);
    const message = messages.signReturn(gateway, call, 42);
    expect(open(message)).toBe(42);
    expect(() => open(message, sign())).toThrow('not signed');
    expect(() => open({ ...message, topic: 'other' })).toThrow('not signed');
    expect(() => open({ ...message, result: seal(ada.pubkey, ['return', gateway.pubkey], 0) })).toThrow(
      'not signed',
    );
    expect(() => open(messages.signReturn(eve, call, 42))).toThrow('not signed');
    expect(() =>
      messages.openReply(ada, gateway.pubkey, sign(), messages.signReply(gateway, call, 1)),
    ).toThrow('not signed');
  });

  test('a follow that is cut short does not pass as the end of the job', async () => {
    const router = new RpcRouter().subscription('rpc_follow', async function* ({ params }) {
      yield messages.signReply(gateway, params, { state: 'running' });
    });
    const server = new WebSocketServer(router.handlers());
    const { url } = await server.listen({ host: '127.0.0.1', port: 0 });
    const client = await GatewayClient.connect(url, ada, gateway.pubkey);
    onTestFinished(() => client.close().then(() => server.close()));
    const views = client.follow('a');
    expect((await views.next()).value.state).toBe('running');
    await expect(views.next()).rejects.toThrow('ended before the job did');
  });
});

describe('the config', () => {
  const base = {
    users: { ada: ada.pubkey, bob: bob.pubkey, eve: eve.pubkey },
    groups: { admins: ['ada'], staff: ['ring'], ring: ['staff', 'ring', 'admins', 'bob'] },
    agents: {},
    access: { db: ['staff'], 'db.drop': ['admins'], 'db.sealed': [], log: [], 'log.read': ['eve'] },
    contexts: { default: ['staff', 'eve'] },
    return_urls: ['https://hooks.example/in/', 'https://hooks.example:8443/exact?k=1'],
  };
  const config = parseConfig(base, 'config');

  test.each([
    ['db.read', 'default', 'ada bob'],
    ['db.drop', 'default', 'ada'],
    ['db.sealed', 'default', ''],
    ['log.read', 'default', 'eve'],
    ['log.write', 'default', ''],
    ['constructor.name', 'default', ''],
    ['db.read', 'constructor', ''],
  ])('%s in the context %s is open to "%s"', (method, context, expected) => {
    const [actor, action] = method.split('.');
    const allowed = Object.entries({ ada, bob, eve, gateway }).filter(
      ([, { pubkey }]) => config.refusalOf({ caller: pubkey, actor, action, context }) === undefined,
    );
    expect(allowed.map(([name]) => name).join(' ')).toBe(expected);
  });

  test("no agent gets a job under its actor's list while another list names an unknown action", () => {
    const agents = new Agents({ ...config, lapseMs: Infinity });
    const offer = (name, ...actions) =>
      agents.refresh(name, { status: 'ready', actors: [{ name: 'db', actions, concurrency: 1 }] });
    const reserve = (action) => agents.reserve({ actor: 'db', action, failedOn: [], lostOn: [] })?.agent.name;
    offer('a', 'dropp', 'sealed');
    expect([reserve('dropp'), reserve('sealed')]).toEqual([undefined, 'a']);
    offer('b', 'drop', 'read');
    expect(reserve('read')).toBe('b');
  });

  test.each([
    '00'.repeat(32),
    `01${'00'.repeat(31)}`,
    `ec${'ff'.repeat(30)}7f`,
    `ee${'ff'.repeat(31)}`,
    'c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a',
    '26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc85',
  ])('a signing key of small order is refused: %s', (hex) => {
    const key = Buffer.concat([Buffer.from(hex, 'hex'), bytesOf(gateway.pubkey).subarray(32)]);
    const agents = { one: key.toString('base64url') };
    expect(() => parseConfig({ ...base, agents }, 'config')).toThrow('is not a usable key');
  });

  test('a return_url is compared after parsing', () => {
    const allowed = ['https://hooks.example/in/a/b', 'https://HOOKS.example:443/in/', base.return_urls[1]];
    const refused = [
      ...[
        '/inner',
        '/in/../out',
        '/in/%2e%2e/out',
        '/in/..%2fout',
        '/in/..;/out',
        '/in\\..\\out',
        '/in/?to=x',
        '/in/#x',
      ],
      ...['.other.example/in/', '@other.example/in/', ':444/in/', ':8443/exact', ':8443/exact/more?k=1'],
    ].map((rest) => `https://hooks.example${rest}`);
    refused.push(
      'http://hooks.example/in/',
      'https://u@hooks.example/in/',
      'blob:https://hooks.example/in/',
      '/in/',
      '',
    );
    expect([...allowed, ...refused].filter(config.allowsReturnTo)).toEqual(allowed);
  });

  test.each([
    [{ access: { db: ['staf'] } }, 'access.db: staf is no user or group'],
    [{ access: { db: ['toString'] } }, 'toString is no user or group'],
    [{ access: { 'db.*': [] } }, 'must be ACTOR or ACTOR.ACTION'],
    [{ access: { db: 'ada' } }, 'access.db'],
    [{ groups: { ...base.groups, ada: ['eve'] } }, 'groups.ada: is also the name of a user'],
    [{ agents: { one: ada.pubkey } }, 'agents.one: has the same key as ada'],
    [{ agents: { one: 'abc' } }, 'agents.one: must be a public key'],
    [{ agents: { one: 'A'.repeat(86) } }, 'agents.one: is not a usable key'],
    [{ return_urls: ['hooks.example'] }, 'return_urls.0: must be an http: or https: URL'],
    [{ access: { db: ['staff'], 'bd.drop': [] } }, 'access.bd.drop: needs a list for bd too'],
    [{ heartbeat_ms: 6000 }, 'lapse_ms: must be at least twice'],
    [{ acces: {} }, 'acces'],
  ])('%j is refused', (changes, words) => {
    expect(() => parseConfig({ ...base, ...changes }, 'config')).toThrow(words);
  });
});

describe('files', () => {
  test('JSON may have a byte order mark, or be UTF-16', () => {
    const path = join(makeProject(), 'file.json');
    const marked = '\ufeff{"é":\r\n[{"a":"{\\"a\\":"},{"a":1e3}]}';
    for (const bytes of [
      Buffer.from(marked),
      Buffer.from(marked, 'utf16le'),
      Buffer.from(marked, 'utf16le').swap16(),
    ]) {
      writeFileSync(path, bytes);
      expect(readJson(path)).toEqual({ é: [{ a: '{"a":' }, { a: 1000 }] });
    }
    writeFileSync(path, '"é"', 'latin1');
    expect(() => readJson(path)).toThrow('is not UTF-8');
  });

  test.each([
    ['{"db": [],\n"x": {}, "d\\u0062": ["eve"]}', 'line 2: "d\\u0062" is there twice'],
    ['[9007199254740993]', 'too large for a number'],
    ['[1e999]', 'too large for a number'],
    ['{\n"a": 1,\n}', 'line 3: expected JSON'],
  ])('%j is refused', (text, words) => {
    expect(() => parseJson(text, 'file')).toThrow(words);
  });

  test.skipIf(process.platform === 'win32')('a key is for its owner alone, and is never replaced', () => {
    const dir = join(makeProject(), 'keys');
    const path = join(dir, 'ada.key');
    expect(ensureKey(dir, 'ada')).toBe(ensureKey(dir, 'ada'));
    expect([dir, path].map((each) => statSync(each).mode & 0o777)).toEqual([0o700, 0o600]);
    expect(() => ensureKey(dir, '../ada')).toThrow('name is not valid');
    chmodSync(path, 0o640);
    expect(() => readIdentity(dir, 'ada')).toThrow('ada.key is open to other users');
    chmodSync(path, 0o600);
    writeFileSync(path, 'junk');
    expect(() => ensureKey(dir, 'ada')).toThrow('must hold an Ed25519');
    expect(readFileSync(path, 'utf8')).toBe('junk');
    chmodSync(dir, 0o777);
    expect(() => readIdentity(dir, 'ada')).toThrow('keys is open to other users');
  });
});

test.each([
  [['--port', '0'], 'apt-get install redis-server'],
  [['gateway', '--redis', 'localhost'], '--redis takes a URL'],
  [['--port', 'x'], 'The port must be'],
  [['check'], 'Usage:'],
  [['check', 'a', '--retries', '1'], 'takes no --retries'],
  [['check', 'a', '--as', 'nobody'], 'or run: key nobody'],
])('the command explains %j', async (args, words) => {
  const dir = makeProject();
  // With no command, it makes its own keys and config.
  if (args[0] !== '--port') setUp(dir);
  const { exited } = startNode(['examples/jobs/main.js', ...args, '--dir', dir], { env: { PATH: dir } });
  expect(await exited).toEqual({ code: 1, output: expect.stringContaining(words) });
});
