import assert from 'node:assert/strict';
import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import { RpcError, RpcErrorCode, RpcRouter } from '../../src/rpc/index.js';
import { ServerContext } from '../../src/server/context.js';
import { assertSame } from '../assertions.js';
import { mutate, mutations } from '../generators/mutations.js';
import { Caller } from '../rpc/caller.js';
import { type DialectName, MAX_BATCH_LENGTH, messagesOf, REGISTERED } from '../rpc/calls.js';
import { type Answer, formats } from '../rpc/formats.js';
import { type Outline, outlineOf } from '../rpc/outline.js';
import { simulate, type World } from '../simulation/world.js';
import { defineTarget } from '../target.js';

const NO_LIMITS = { maxDepth: Number.POSITIVE_INFINITY, maxBatchLength: Number.POSITIVE_INFINITY };
const REFUSED = 7;
const PLANNED_FAULT = new Error('a secret of the server');
const ERROR_OF: Record<string, number | undefined> = {
  'fault.throw': RpcErrorCode.internalError,
  'fault.refuse': REFUSED,
};

const inputs = (Object.keys(messagesOf) as DialectName[]).map((dialect) =>
  fc.record({
    dialect: fc.constant(dialect),
    messages: fc.array(fc.tuple(messagesOf[dialect], fc.oneof(fc.constant([]), mutations)), {
      minLength: 1,
      maxLength: 6,
    }),
    maxDepth: fc.constantFrom(64, 3, 2),
    maxConcurrentCalls: fc.constantFrom(64, 2, 1),
  }),
);

export const dialects = defineTarget({
  name: 'dialects',
  summary: 'Calls and batches in JSON-RPC, target and command get the replies that they are owed',
  weight: 4,
  input: fc.oneof(...inputs),
  check: ({ dialect, messages, maxDepth, maxConcurrentCalls }) =>
    simulate(async (world) => {
      const sent = messages.map(([text, changes]) => mutate(Buffer.from(text), changes));
      const outlines = sent.map((bytes) => (isUtf8(bytes) ? outlineOf(bytes.toString()) : undefined));
      const isAllJson = outlines.every((outline) => outline !== undefined);
      // What lies beyond a limit is never parsed, so a text that is also broken has no one right answer.
      const limits = isAllJson ? { maxDepth, maxBatchLength: MAX_BATCH_LENGTH } : NO_LIMITS;
      const owed = new Owed(dialect, limits);
      for (const outline of outlines) owed.add(outline);

      const runs: string[] = [];
      const handlers = makeRouter(world, runs).handlers({
        dialect,
        limits: { ...limits, maxConcurrentCalls },
      });
      const caller = new Caller(world, new ServerContext({}, { heartbeat: false, ...handlers }));
      for (const bytes of sent) caller.send(bytes);
      await world.clock.settle();
      await world.clock.advance(1000);

      assert.equal(caller.connection.state, 'open', 'A message ended the connection');
      assertSame(runs, owed.runs, 'Other methods ran than were called');
      assert(!caller.received.join().includes(PLANNED_FAULT.message), 'An exception reached the caller');
      const replies = caller.received.map((text) => readReply(dialect, text));
      assertSame(inOrder(replies), inOrder(owed.replies), 'The replies are not those that are owed');
      caller.close();
      return `${dialect} ${!isAllJson ? 'damaged' : runs.length > 0 ? 'served' : 'refused'}`;
    }),
});

/** Two of the methods take time, so that later calls finish first. */
function makeRouter(world: World, runs: string[]) {
  const router = new RpcRouter({ onError: (error) => error === PLANNED_FAULT || world.escaped.push(error) });
  for (const name of REGISTERED) {
    router.method(name, ({ params }) => {
      runs.push(name);
      if (name === 'fault.throw') throw PLANNED_FAULT;
      if (name === 'fault.refuse') return Promise.reject(new RpcError(REFUSED, 'No', params));
      if (name === 'echo') return { name, params };
      return new Promise((resolve) => setTimeout(resolve, name === 'echo.later' ? 1 : 2, { name, params }));
    });
  }
  return router;
}

type Reply = Answer | Answer[];

/** What a run of messages must lead to. */
class Owed {
  readonly runs: string[] = [];
  readonly replies: Reply[] = [];
  readonly #dialect: DialectName;
  readonly #limits: typeof NO_LIMITS;

  constructor(dialect: DialectName, limits: typeof NO_LIMITS) {
    this.#dialect = dialect;
    this.#limits = limits;
  }

  add(message: Outline | undefined): void {
    const isJsonRpc = this.#dialect === 'json-rpc';
    const refuse = (code: number) => this.replies.push(this.#error(isJsonRpc ? 'null' : '', code));
    if (message === undefined) refuse(RpcErrorCode.parseError);
    else if (!isJsonRpc || !Array.isArray(message.value)) this.replies.push(...this.#answersTo(message));
    else if (message.children.length === 0) refuse(RpcErrorCode.invalidRequest);
    else if (message.children.length > this.#limits.maxBatchLength) refuse(RpcErrorCode.tooLarge);
    else {
      const answers = message.children.flatMap((entry) => this.#answersTo(entry));
      if (answers.length > 0) this.replies.push(answers);
    }
  }

  #answersTo(call: Outline): Answer[] {
    const { method, params, address, isNotification } = formats[this.#dialect].readRequest(call);
    const name = REGISTERED.find((each) => each === method);
    let code: number | undefined;
    if (call.depth > this.#limits.maxDepth) code = RpcErrorCode.tooLarge;
    else if (method === undefined) code = RpcErrorCode.invalidRequest;
    else if (name === undefined) code = RpcErrorCode.methodNotFound;
    else {
      this.runs.push(name);
      code = ERROR_OF[name];
    }
    if (isNotification) return [];
    return [
      code ? this.#error(address, code) : { address, result: JSON.parse(JSON.stringify({ name, params })) },
    ];
  }

  #error(address: string, code: number): Answer {
    return { address, error: this.#dialect === 'json-rpc' ? code : true };
  }
}

function readReply(dialect: DialectName, text: string): Reply {
  const reply = outlineOf(text) ?? assert.fail(`A reply is not JSON: ${text}`);
  const { readAnswer } = formats[dialect];
  return Array.isArray(reply.value) ? reply.children.map(readAnswer) : readAnswer(reply);
}

/** Sorts the replies that may come in any order, and leaves the others as they came. */
function inOrder(replies: Reply[]): string[] {
  const keepsOrder = (reply: Reply): boolean => !Array.isArray(reply) && reply.address === '';
  const spell = (reply: Reply): string => JSON.stringify(reply);
  const free = replies.filter((reply) => !keepsOrder(reply));
  return [...replies.filter(keepsOrder).map(spell), ...free.map(spell).sort()];
}
