const useEveryLayer = require('../use-every-layer.cjs');
const { startEcho } = require('./echo.js');

const names = { ...require('finwire'), ...require('finwire/rpc'), ...require('finwire/cluster') };

test.each([false, true])(
  'an echo goes on as fake timers come and go, compression: %s',
  async (compression) => {
    const echo = await startEcho({ compression });
    const text = 'hello'.repeat(1000);
    for (const switchTimers of [() => {}, jest.useFakeTimers, jest.useRealTimers]) {
      switchTimers();
      expect((await echo(text)).text).toBe(text);
    }
  },
);

test('every layer opens, works and closes under fake timers, and after them', async () => {
  for (const switchTimers of [jest.useFakeTimers, jest.useRealTimers]) {
    switchTimers();
    expect(await useEveryLayer(names)).toBe('hello 3 true hello');
  }
});
