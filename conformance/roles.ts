// Puts our server and our client in front of the suite.
import { setTimeout as delay } from 'node:timers/promises';
import { connect, WebSocketError } from '../src/index.js';
import { core, type Echo, HOST } from './echoes.js';
import { startWstest } from './wstest.js';

export const AGENT = 'finwire';
const START_POLLS = 300;
const START_POLL_MS = 100;

export interface Run {
  readonly echo: Echo;
  readonly cases: readonly string[];
  /** The suite's reports go here. */
  readonly folder: string;
  onCase(id: string): void;
}

export async function testServer({ echo, cases, folder, onCase }: Run): Promise<void> {
  const server = await echo.listen();
  const url = `ws://${HOST}:${server.port}/`;
  const spec = { outdir: folder, servers: [{ agent: AGENT, url }], cases };
  try {
    await startWstest('fuzzingclient', spec, folder, onCase).finished;
  } finally {
    await server.close();
  }
}

export async function testClient({ echo, cases, folder, onCase }: Run): Promise<void> {
  const url = `ws://${HOST}:${await findFreePort()}`;
  const wstest = startWstest('fuzzingserver', { outdir: folder, url, cases }, folder, onCase);
  try {
    const count = await Promise.race([askCaseCount(url), wstest.finished]);
    for (let number = 1; number <= Number(count); number++) {
      await echo.dial(`${url}/runCase?case=${number}&agent=${AGENT}`);
    }
    // The suite writes its reports before it closes, which takes a while.
    await (await connect(`${url}/updateReports?agent=${AGENT}`, { heartbeat: false })).closed;
  } finally {
    wstest.stop();
  }
}

async function findFreePort(): Promise<number> {
  const { port, close } = await core.listen();
  await close();
  return port;
}

/** The suite says nothing when it is ready, so this tries until it answers. */
async function askCaseCount(url: string): Promise<number> {
  for (let poll = 1; ; poll++) {
    try {
      const connection = await connect(`${url}/getCaseCount`);
      return (await connection.receive()).json<number>();
    } catch (error) {
      const isNotUp = error instanceof WebSocketError && error.code === 'ERR_CONNECT_FAILED';
      if (!isNotUp || poll === START_POLLS) throw error;
      await delay(START_POLL_MS);
    }
  }
}
