import { homedir } from 'node:os';
import { join, relative } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';

const USAGE = `Usage: node main.js [COMMAND] [OPTIONS]

  (none)                      Redis, a gateway and two agents: --port, --redis URL
  init                        make keys and a config
  key NAME                    make a key if there is none, and print its public key
  gateway                     a gateway alone: --host, --port, --redis URL
  agent NAME                  an agent alone: --actors FILE, --host, --port, --address URL
  submit ACTOR.ACTION [JSON]  run a job and print its result: --async, --id ID, --after ID,
                              --agent NAME, --context NAME, --retries N, --timeout-ms N,
                              --wait-ms N, --return-url URL, --return-topic NAME
  plan FILE                   submit the jobs in a file, all or none
  follow ID, check ID, kill ID
  agents                      list the agents

  --dir PATH  keys, config and data (default: ~/.finwire-jobs)
  --url URL   the gateway (default: ws://127.0.0.1:8080)
  --as NAME   the caller's key (default: me)`;

const GRACE_MS = 30_000;
const DEFAULTS = {
  dir: join(homedir(), '.finwire-jobs'),
  url: 'ws://127.0.0.1:8080',
  as: 'me',
  host: '127.0.0.1',
};
const CALLER = ['url', 'as'];
const JOB = [
  'id',
  'after',
  'agent',
  'context',
  'retries',
  'timeout-ms',
  'wait-ms',
  'return-url',
  'return-topic',
];

const pathOf = (name) => relative('', fileURLToPath(new URL(name, import.meta.url)));
const quoted = (text) => (/^[\w./:@\\-]+$/.test(text) ? text : `"${text}"`);

function portOf(text) {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new Error(`The port must be a number from 0 to 65535, not ${JSON.stringify(text)}`);
}

const gatewayOptions = ({ dir, host, port = '8080', redis }) => ({
  dir,
  host,
  port: portOf(port),
  redisUrl: redis,
});

/** The first signal lets running jobs finish. A second one, or the end of the grace period, cuts them off. */
function stopOnSignals(name, { stop }) {
  let isStopping = false;
  function begin() {
    if (isStopping) return;
    isStopping = true;
    stop().then(() => process.exit(0), fail);
    setTimeout(() => fail(new Error(`${name} did not stop within ${GRACE_MS / 1000} s`)), GRACE_MS);
    console.log(`${name} is stopping`);
  }
  let signals = 0;
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(signal, () => (signals++ === 0 ? begin() : process.exit(1)));
  }
  process.on('disconnect', begin);
  if (process.connected === false) begin();
}

async function demo(_args, flags) {
  const { startDemo } = await import('./demo.js');
  const service = await startDemo(gatewayOptions(flags));
  stopOnSignals('The gateway', service);
  const { url } = service;
  const dirFlag = flags.dir === DEFAULTS.dir ? '' : ` --dir ${quoted(flags.dir)}`;
  const urlFlag = new URL(url).port === '8080' ? '' : ` --url ${url}`;
  const tries = [
    `submit tools.hash '{"text":"hello"}'`,
    `submit tools.sleep '{"ms":50000}' --async --id nap`,
    'check nap',
    'kill nap',
    'submit tools.fail --retries 1 --async --id flop',
    'follow flop',
    `plan ${quoted(pathOf('plan.json'))}`,
    'follow report',
    'agents',
  ].map((line) => `  node ${quoted(pathOf('main.js'))} ${line}${dirFlag}${urlFlag}`);
  console.log(
    [`The gateway is on ${url} with its files in ${flags.dir}. In a second terminal, try:`, ...tries].join(
      '\n',
    ),
  );
}

async function init(_args, { dir }) {
  const { setUp } = await import('./files/setup.js');
  console.log(`The config is in ${setUp(dir)}`);
}

async function key([name], { dir }) {
  const { ensureKey } = await import('./files/keys.js');
  console.log(ensureKey(dir, name));
}

async function gateway(_args, flags) {
  const { startGateway } = await import('./gateway/start.js');
  const service = await startGateway(gatewayOptions(flags));
  stopOnSignals('The gateway', service);
  console.log(`The gateway is on ${service.url}`);
}

async function agent([name], { port = '0', actors = pathOf('agent/actors.js'), ...flags }) {
  const { startAgent } = await import('./agent/start.js');
  const service = await startAgent({ ...flags, name, port: portOf(port), actorsUrl: pathToFileURL(actors) });
  stopOnSignals(name, service);
  console.log(`${name} is ready on ${service.address}`);
  if (process.connected) process.send('ready');
}

const caller = (command) => async (args, flags) => {
  const { runCommand } = await import('./caller/commands.js');
  await runCommand(command, args, flags);
};

/** For each command: what runs it, how many arguments it takes, and its options besides --dir. */
const COMMANDS = new Map([
  [undefined, [demo, [0], ['port', 'redis']]],
  ['init', [init, [0], []]],
  ['key', [key, [1], []]],
  ['gateway', [gateway, [0], ['host', 'port', 'redis']]],
  ['agent', [agent, [1], ['url', 'actors', 'host', 'port', 'address']]],
  ['submit', [caller('submit'), [1, 2], [...CALLER, ...JOB, 'async']]],
  ...['plan', 'follow', 'check', 'kill'].map((command) => [command, [caller(command), [1], CALLER]]),
  ['agents', [caller('agents'), [0], CALLER]],
]);

async function main() {
  const names = ['dir', ...[...COMMANDS.values()].flatMap(([, , flags]) => flags)];
  const options = {
    ...Object.fromEntries(
      names.map((name) => [name, { type: 'string', multiple: ['after', 'agent'].includes(name) }]),
    ),
    async: { type: 'boolean' },
    help: { type: 'boolean', short: 'h' },
  };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  if (values.help) return console.log(USAGE);
  const [command, ...args] = positionals;
  const [run, counts, flags] = COMMANDS.get(command) ?? [];
  if (!counts?.includes(args.length)) throw new Error(USAGE);
  for (const [name, value] of Object.entries(values)) {
    if (name !== 'dir' && !flags.includes(name))
      throw new Error(`This command takes no --${name}. See --help`);
    if (value === '') throw new Error(`--${name} is empty`);
  }
  await run(args, { ...DEFAULTS, ...values });
}

function fail(error) {
  console.error(error.message);
  for (const { path = [], message } of error.data?.issues ?? [])
    console.error(`  ${path.join('.')}: ${message}`);
  if (/Cannot find package '(bullmq|ioredis|zod)'/.test(error.message)) {
    console.error('This example needs three packages: npm install bullmq ioredis zod');
  }
  // Open connections would keep the process alive.
  process.exit(1);
}

await main().catch(fail);
