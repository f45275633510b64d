// jsdom asks for the `browser` condition, and takes away some of Node's globals.
const { serve, startEcho } = require('./echo.js');

test.each(Object.keys(require('finwire/package.json').exports))('%s loads', (entry) => {
  expect(Object.keys(require(`finwire${entry.slice(1)}`))).not.toEqual([]);
});

test('text and bytes are echoed', async () => {
  const echo = await startEcho();
  expect((await echo('hello')).text).toBe('hello');
  expect([...(await echo(Buffer.from([1, 2]))).bytes]).toEqual([1, 2]);
});

test("the browser's RPC client calls over jsdom's WebSocket", async () => {
  const { RpcClient, RpcRouter } = require('finwire/rpc');
  expect(RpcRouter).toBeUndefined();
  const onMessage = (connection, { text }) =>
    connection.send(JSON.stringify({ jsonrpc: '2.0', id: JSON.parse(text).id, result: 3 }));
  const client = await RpcClient.connect(await serve({ origins: [location.origin], onMessage }));
  expect(await client.call('add', [1, 2])).toBe(3);
  await client.close();
});
