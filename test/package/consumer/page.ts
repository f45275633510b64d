// Compiled with the `browser` condition, and without Node's types.
import { type ClientConnection, connect, ReconnectingClient, WebSocketError } from 'finwire';

export async function main(): Promise<Uint8Array | undefined> {
  await using connection = await connect('/live', { data: 1, heartbeat: { message: 'there?' } });
  connection.send((connection.data + 1).toFixed());
  // @ts-expect-error A page cannot set headers.
  await connect('/live', { headers: {} });
  // @ts-expect-error A page cannot ping.
  connection.ping();

  await using client = new ReconnectingClient('/live', {
    data: 'a',
    beforeConnect: () => ({ protocols: 'chat' }),
  });
  const current: ClientConnection<string> = await client.ready();
  client.send(await current.receive());
  for await (const { bytes } of client) return bytes;
  throw (await client.closed).error ?? new WebSocketError('ERR_CONNECTION_CLOSED', 'Closed');
}
