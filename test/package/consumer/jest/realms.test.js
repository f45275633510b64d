// Jest runs a test, and finwire, in another realm than Node's modules. `instanceof` fails between the two.
const { Readable } = require('node:stream');
const { runInThisContext } = require('node:vm');
const { connect, HandshakeError, HttpError, toDuplex } = require('finwire');
const { serve, startEcho } = require('./echo.js');

const BYTES = [1, 2, 3];
const NodeBytes = runInThisContext('Uint8Array');

describe.each([false, true])('with compression: %s', (isCompressed) => {
  test.each([
    ['a Buffer', Buffer.from(BYTES)],
    ["the test's Uint8Array", new Uint8Array(BYTES)],
    ["the test's ArrayBuffer", new Uint8Array(BYTES).buffer],
    ["Node's Uint8Array", new NodeBytes(BYTES)],
    ["Node's ArrayBuffer", new NodeBytes(BYTES).buffer],
    ['a DataView', new DataView(new Uint8Array(BYTES).buffer)],
  ])('%s is sent as binary', async (_name, data) => {
    const echo = await startEcho({ compression: isCompressed && { threshold: 0 } });
    expect([...(await echo(data)).bytes]).toEqual(BYTES);
  });
});

test("Node's streams and a large message pass", async () => {
  const connection = await connect(await serve());
  const large = Buffer.alloc(300_000, 7);
  await connection.sendStream(Readable.from([large, large]));
  expect((await connection.receive()).bytes.equals(Buffer.concat([large, large]))).toBe(true);
  const duplex = toDuplex(connection);
  duplex.write(Buffer.from(BYTES));
  for await (const chunk of duplex) return expect([...chunk]).toEqual(BYTES);
});

test('a refusal keeps its status', async () => {
  const url = await serve({ onUpgrade: () => Promise.reject(new HttpError(401)) });
  const error = await connect(url).catch((error) => error);
  expect(error).toBeInstanceOf(HandshakeError);
  expect(error.status).toBe(401);
});

test.each([
  ['an Error of Node', () => runInThisContext('new Error()')],
  ['a Response', () => new Response(null, { status: 401 })],
])('onUpgrade refuses by returning %s', async (_name, onUpgrade) => {
  await expect(connect(await serve({ onUpgrade, onError() {} }))).rejects.toBeInstanceOf(HandshakeError);
});

test("an error of Node's keeps its code and its text", async () => {
  const { WebSocketServer } = require('finwire');
  const server = new WebSocketServer();
  const { url } = await server.listen({ port: 0, host: '127.0.0.1' });
  await server.close();
  await expect(connect(url)).rejects.toMatchObject({
    code: 'ERR_CONNECT_FAILED',
    message: expect.not.stringContaining('Error:'),
    cause: { code: 'ECONNREFUSED' },
  });
});

test("a URL, a signal and a parsed object of Node's are taken as options", async () => {
  const options = runInThisContext('({ headers: { a: "b" }, protocols: [] })');
  options.signal = new AbortController().signal;
  expect((await connect(new URL(await serve()), options)).state).toBe('open');
});
