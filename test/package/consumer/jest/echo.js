const { WebSocketServer, connect } = require('finwire');

const servers = [];
afterEach(() => Promise.all(servers.splice(0).map((server) => server.close())));

async function serve(options) {
  const server = new WebSocketServer({ onMessage: (peer, message) => peer.send(message), ...options });
  servers.push(server);
  return (await server.listen({ port: 0, host: '127.0.0.1' })).url;
}

/** Resolves with a function that sends, and resolves with the echo. */
async function startEcho(options) {
  const connection = await connect(await serve(options), options);
  return (data) => {
    connection.send(data);
    return connection.receive();
  };
}

module.exports = { serve, startEcho };
