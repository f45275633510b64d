import { describe, expect, test, vi } from 'vitest';
import { startServer } from '../support/endpoints.js';
import { askUpgrade } from './support.js';

describe('by default', () => {
  test.each([
    [undefined, 'example.com', 101],
    ['https://example.com', 'example.com', 101],
    ['http://example.com:3000', 'EXAMPLE.com:8080', 101],
    ['http://localhost:5173', '127.0.0.1:8080', 101],
    ['http://127.0.0.1', '[::1]:8080', 101],
    ['http://[::1]:3000', 'localhost', 101],
    ['http://[2001:db8::1]', '[2001:db8::1]', 101],
    ['http://[2001:db8::1]', '[2001:db8::2]', 403],
    ['https://other.example', 'example.com', 403],
    ['https://app.example.com', 'example.com', 403],
    ['https://example.com.other.example', 'example.com', 403],
    ['https://example.com@other.example', 'example.com', 403],
    ['https://example.com, https://other.example', 'example.com', 403],
    ['http://localhost', 'example.com', 403],
    ['https://example.com', 'localhost', 403],
    ['example.com', 'example.com', 101],
    ['example.com:8080', 'example.com:8080', 101],
    ['[::1]:8080', '127.0.0.1:8080', 101],
    ['ws://example.com:8080/chat?a=b', 'example.com:8080', 101],
    ['other.example:8080', 'example.com:8080', 403],
    ['ws://other.example/example.com', 'example.com', 403],
    ['example.com:80@other.example', 'example.com', 403],
    ['https://example.com/, https://other.example', 'example.com', 403],
    ['null', 'null', 403],
    ['file://', 'localhost', 403],
    ['', 'localhost', 101],
  ])('the origin %s at the host %s gets %i', async (Origin, Host, status) => {
    const { port } = await startServer();
    expect((await askUpgrade(port, { Origin, Host })).status).toBe(status);
  });

  test.each(['fd00:1::1:8081', 'unix:/tmp/a.sock', ''])(
    'the host %j takes programs, but no page',
    async (Host) => {
      const { port } = await startServer();
      expect((await askUpgrade(port, { Host })).status).toBe(101);
      for (const Origin of ['http://fd00', 'http://unix', 'http://localhost', 'http://', 'null']) {
        expect((await askUpgrade(port, { Host, Origin })).status).toBe(403);
      }
    },
  );

  test('a refusal names both hosts and both cures, and onUpgrade does not run', async () => {
    const onUpgrade = vi.fn();
    const { port } = await startServer({ onUpgrade });
    const { body } = await askUpgrade(port, { Origin: 'https://other.example' });
    expect(body).toMatch(
      /"https:\/\/other.example".* host "127.0.0.1".* origins option.* proxy .*trustProxy/,
    );
    expect(onUpgrade).not.toHaveBeenCalled();
  });

  test('a host in the target overrides the Host header', async () => {
    const { port } = await startServer();
    const from = (Origin) => askUpgrade(port, { Origin, Host: 'a.example' }, 'http://b.example:81/');
    expect((await from('http://a.example')).status).toBe(403);
    expect((await from('http://b.example')).status).toBe(101);
  });

  test('X-Forwarded-Host is not believed', async () => {
    const { port } = await startServer();
    const headers = { Origin: 'https://other.example', 'X-Forwarded-Host': 'other.example' };
    expect((await askUpgrade(port, headers)).status).toBe(403);
  });
});

test.each([
  ['*', 'null', 101],
  [['https://App.example:443/'], 'https://app.example', 101],
  [['https://app.example'], 'http://app.example', 403],
  [['https://app.example'], 'https://app.example:8443', 403],
  [['https://app.example'], 'http://127.0.0.1', 403],
  ...['', 'Host:8080', 'ws://host:8080/chat', 'wss://host/chat', 'http://host:80', 'http://host/'].map(
    (origin) => [[origin], origin, 101],
  ),
  [['https://app.example'], '', 403],
  [['host:8080'], 'http://host:8080', 403],
  [['ws://host:8080/chat'], 'ws://host:8080/other', 403],
  [() => new Error('no'), 'https://app.example', 403],
  [[], undefined, 101],
  [(origin, request) => origin === 'app://x' && request.path === '/', 'app://x', 101],
  [async () => true, 'https://app.example', 101],
  [async () => false, 'https://app.example', 403],
  [(origin) => ['https://app.example'].indexOf(origin), 'https://other.example', 403],
  [['chrome-extension://abc', 'null'], 'chrome-extension://abc', 101],
  [['null'], 'null', 101],
  [['https://app.example'], 'null', 403],
  [['https://bücher.example'], 'https://xn--bcher-kva.example', 101],
  [['https://app.example'], 'https://app.example https://other.example', 403],
  [() => JSON.parse('{'), 'https://app.example', 500],
])('with origins %o, %s gets %i', async (origins, Origin, status) => {
  const { port } = await startServer({ origins });
  expect((await askUpgrade(port, { Origin })).status).toBe(status);
});
