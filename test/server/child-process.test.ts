// The child runs the build.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { buildFrame, Op } from '../support/raw-frames.js';
import { dialRaw, upgradeRequest } from '../support/raw-peer.js';

const CHILD = `
  import { WebSocketServer } from 'finwire';
  const server = new WebSocketServer({
    onMessage(connection, { text }) {
      const { remoteAddress, cookies } = connection.request;
      connection.send([text, remoteAddress, cookies.get('a')].join());
    },
  });
  process.on('message', ({ request, head }, socket) => server.handleUpgrade(request, socket, head));
`;

test.each(['json', 'advanced'])(
  'a child takes over a socket and a request sent as %s',
  async (serialization) => {
    const stdio = ['ignore', 'inherit', 'inherit', 'ipc'];
    const child = spawn(process.execPath, ['--input-type=module', '-e', CHILD], { stdio, serialization });
    const http = createServer().on('upgrade', ({ method, url, headers, httpVersion }, socket, head) =>
      child.send({ request: { method, url, headers, httpVersion }, head }, socket),
    );
    onTestFinished(async () => {
      child.kill();
      await once(child, 'exit');
      http.close();
    });
    await once(http.listen(0, '127.0.0.1'), 'listening');
    const peer = await dialRaw(http.address().port);
    peer.write(
      upgradeRequest({ headers: { Cookie: 'a=1' } }),
      buildFrame(Op.text, 'early', { masked: true }),
    );
    expect((await peer.readHead()).status).toBe(101);
    peer.send(Op.text, 'later');
    expect([await peer.readText(), await peer.readText()]).toEqual([
      'early,127.0.0.1,1',
      'later,127.0.0.1,1',
    ]);
  },
);
