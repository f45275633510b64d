const LOOPBACK = { port: 0, host: '127.0.0.1' };

async function echo({ WebSocketServer, connect }) {
  const server = new WebSocketServer({ onMessage: (connection, message) => connection.send(message) });
  const connection = await connect((await server.listen(LOOPBACK)).url);
  connection.send('hello');
  const { text } = await connection.receive();
  await connection.close();
  await server.close();
  return text;
}

async function call({ WebSocketServer, RpcClient, RpcRouter }) {
  const router = new RpcRouter().method('add', ({ params: [a, b] }) => a + b);
  const server = new WebSocketServer(router.handlers());
  const client = await RpcClient.connect((await server.listen(LOOPBACK)).url);
  const sum = await client.call('add', [1, 2]);
  await client.close();
  await server.close();
  return sum;
}

async function crossNodes({ WebSocketServer, connect, Cluster, memoryRegistry, memoryTransport }) {
  const brokers = { registry: memoryRegistry(), transport: memoryTransport() };
  const servers = [new WebSocketServer(), new WebSocketServer({ onMessage() {} })];
  const [near, far] = await Promise.all(servers.map((server) => Cluster.join(server, brokers)));
  const client = await connect((await servers[1].listen(LOOPBACK)).url);
  await far.sync();
  const [id] = servers[1].connections.keys();
  const outcome = `${await near.sendTo(id, 'hello')} ${await client.receive()}`;
  await client.close();
  await Promise.all(servers.map((server) => server.close()));
  return outcome;
}

module.exports = async (names) => `${await echo(names)} ${await call(names)} ${await crossNodes(names)}`;
