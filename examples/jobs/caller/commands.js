// The commands of a caller. Each prints to stdout, and sets the exit code to 1 if the job it waited for failed.
import { randomUUID } from 'node:crypto';
import { readGatewayKey, readIdentity } from '../files/keys.js';
import { parseJson, readJson } from '../files/text.js';
import * as schemas from '../protocol/schemas.js';
import { GatewayClient } from './client.js';

/** An action's error may quote its params, and must not steer the terminal. */
const printable = (text) => text.replace(/\p{Cc}/gu, ' ');
const numberOf = (text) => (/^\d+$/.test(text) ? Number(text) : text);

function printEnd({ rpc_id, state, result, error, dropped }) {
  if (state === 'error') {
    console.error(`${rpc_id} failed: ${printable(error)}`);
    process.exitCode = 1;
  } else if (dropped) console.error(`${rpc_id} ended ok, and its actor has dropped the result`);
  else console.log(JSON.stringify(result, null, 2));
}

function printAccepted(jobs) {
  for (const { rpc_id, state } of jobs) console.log(rpc_id, state);
}

const COMMANDS = {
  async submit(client, [method, json = '{}'], flags) {
    const job = {
      rpc_id: flags.id ?? randomUUID(),
      method_name: method,
      params: parseJson(json, 'The params'),
      context: flags.context,
      timeout_ms: numberOf(flags['timeout-ms']),
      wait_ms: numberOf(flags['wait-ms']),
      retries: numberOf(flags.retries),
      agents: flags.agent,
      dependencies: flags.after,
      return_url: flags['return-url'],
      return_topic: flags['return-topic'],
    };
    if (flags.async) printAccepted(await client.submit([job]));
    else printEnd(await client.call(job));
  },

  async plan(client, [path]) {
    printAccepted(await client.submit(schemas.parse(schemas.plan, readJson(path), path)));
  },

  async follow(client, [id]) {
    let last = { history: [] };
    for await (const job of client.follow(id)) {
      for (const { time, state, agent, reason } of job.history.slice(last.history.length)) {
        const detail = [agent && `on ${agent}`, reason && `again: ${printable(reason)}`].filter(Boolean);
        console.log(new Date(time).toISOString(), state, ...detail);
      }
      last = job;
    }
    printEnd(last);
  },

  async check(client, [id]) {
    console.log(JSON.stringify(await client.check(id), null, 2));
  },

  async kill(client, [id]) {
    const { state, error } = await client.kill(id);
    console.log(state === 'ok' ? `${id} had already ended ok` : `${id} has ended: ${printable(error)}`);
  },

  async agents(client) {
    for (const { name, status, report } of await client.request('agent_list', {})) {
      console.log(`${name} is ${status} at ${printable(report.address)}, with ${report.running} running`);
      for (const actor of report.actors) console.log(`  ${actor.name}: ${actor.actions.join(', ')}`);
    }
  },
};

export async function runCommand(command, args, flags) {
  const { dir, url, as } = flags;
  const client = await GatewayClient.connect(url, readIdentity(dir, as), readGatewayKey(dir));
  try {
    await COMMANDS[command](client, args, flags);
  } finally {
    await client.close();
  }
}
