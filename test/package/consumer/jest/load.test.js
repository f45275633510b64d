const useEveryLayer = require('../use-every-layer.cjs');

const entryPoints = Object.keys(require('finwire/package.json').exports);

test.each(entryPoints)('%s loads', (entry) => {
  expect(Object.keys(require(`finwire${entry.slice(1)}`))).not.toEqual([]);
});

test('every layer works', async () => {
  const names = { ...require('finwire'), ...require('finwire/rpc'), ...require('finwire/cluster') };
  expect(await useEveryLayer(names)).toBe('hello 3 true hello');
});
