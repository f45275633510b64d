// The example's actors. An action gets `{ params, signal, id, user, context, agent }`, and returns JSON or throws.
import { createHash } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';

const counts = new Map();

function expect(isValid, example) {
  if (!isValid) throw new Error(`The params must be like ${JSON.stringify(example)}`);
}

export default {
  // Side by side, each job for at most timeoutMs.
  tools: {
    concurrency: 4,
    timeoutMs: 60_000,
    actions: {
      hash({ params }) {
        expect(typeof params?.text === 'string', { text: 'hello' });
        return createHash('sha256').update(params.text).digest('hex');
      },
      async sleep({ params, signal, agent }) {
        expect(Number.isInteger(params?.ms) && params.ms >= 0 && params.ms < 2 ** 31, { ms: 1000 });
        await delay(params.ms, undefined, { signal });
        return `Slept on ${agent}`;
      },
      fail({ agent }) {
        throw new Error(`Failed on ${agent}, as asked`);
      },
    },
  },

  // One job at a time, so none comes between another's read and write. Each agent counts for itself.
  counter: {
    keep: false,
    actions: {
      async add({ context, signal }) {
        const count = (counts.get(context) ?? 0) + 1;
        await delay(100, undefined, { signal });
        counts.set(context, count);
        return count;
      },
      reset: ({ context }) => void counts.delete(context),
    },
  },
};
