// The neutral end. It dials a server that is measured, or listens for a client that is. Either way it sends
// prebuilt frames and checks each byte that comes back, so that the measured end does nothing but echo.
import { createServer, type Socket } from 'node:net';
import { createServer as createSecureServer } from 'node:tls';
import { type Job, obey } from '../control.js';
import { listenOnLoopback } from '../listen.js';
import { Link } from './link.js';
import { makeFloodScript, patterns } from './patterns.js';
import { makeScript, type Script } from './script.js';
import { timeTraffic } from './traffic.js';

/** Neighbours send different bytes, so that an echo to the wrong one is caught. */
const PAYLOAD_VARIANTS = 2;
/** Well within any listener's backlog. */
const DIALS_AT_ONCE = 50;

const links: Link[] = [];
let shape: Job;
let flooder: Link | undefined;
let dial: () => Promise<Link>;

function scriptsInTurn(job: Job): () => Script {
  const length = job.pattern === 'fanout' || job.pattern === 'chat' ? 1 : PAYLOAD_VARIANTS;
  const scripts = Array.from({ length }, (_, index) => makeScript(job, index + 1));
  let turn = 0;
  return () => scripts[turn++ % length];
}

obey({
  listen(job) {
    shape = job;
    const nextScript = scriptsInTurn(job);
    const accept = async (socket: Socket) => links.push(await Link.accept(job, socket, nextScript()));
    return listenOnLoopback(
      job.certificate ? createSecureServer(job.certificate, accept) : createServer(accept),
    );
  },

  async connect(job, port) {
    shape = job;
    const nextScript = scriptsInTurn(job);
    dial = () => Link.dial(job, port, nextScript());
    if (job.pattern === 'handshake') return;
    while (links.length < job.connections) {
      const length = Math.min(DIALS_AT_ONCE, job.connections - links.length);
      links.push(...(await Promise.all(Array.from({ length }, dial))));
    }
    if (job.pattern === 'idle') await Promise.all(links.map((link) => link.exchange()));
    if (job.pattern === 'flood') flooder = await Link.dial(job, port, makeFloodScript(job));
  },

  run: (seconds) =>
    timeTraffic(seconds, shape.window ?? 1, (clock) =>
      patterns[shape.pattern]({ shape, links, flooder, dial, ...clock }),
    ),
});
