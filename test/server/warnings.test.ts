import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocketServer } from '../../src/index.js';
import { ECHO, startServer } from '../support/endpoints.js';
import { statusOf } from './support.js';

const auth = { scheme: 'basic', users: {} };
const guard = () => true;
const onUpgrade = () => {};
const makeLogger = () => ({ debug() {}, info() {}, warn: vi.fn(), error() {} });

test.each([() => false, async () => false])(
  'an onUpgrade that gives false accepts, with one warning',
  async (onUpgrade) => {
    const logger = makeLogger();
    const { port } = await startServer({ logger, onUpgrade });
    expect([await statusOf(port), await statusOf(port)]).toEqual([101, 101]);
    expect(logger.warn.mock.calls).toEqual([[expect.stringMatching(/onUpgrade returned false.* guard/)]]);
  },
);

test.each([
  [{ onUpgrade }, {}, /"\/a" is open to all.* guard/],
  [{ onUpgrade, auth }, { auth: false }, /"\/a" is open to all/],
  [{ guard: undefined }, {}, /guard option is undefined/],
  [{}, { guard: undefined }, /guard option is undefined/],
  [{ auth: undefined }, {}, /auth option is undefined/],
  [{}, {}, null],
  [{ onUpgrade }, { onUpgrade }, null],
  [{ onUpgrade }, { guard }, null],
  [{ onUpgrade }, { guard: false }, null],
  [{ onUpgrade, guard }, { guard: undefined }, null],
  [{ onUpgrade, auth }, { auth: undefined }, null],
  [{ guard: false, auth: false }, {}, null],
])('a server with %o and routes with %o warn of %s', (serverOptions, routeOptions, warning) => {
  const logger = makeLogger();
  const server = new WebSocketServer({ logger, ...serverOptions });
  for (const pattern of ['/a', '/b']) server.route(pattern, { ...ECHO, ...routeOptions });
  expect(logger.warn.mock.calls).toEqual(warning === null ? [] : [[expect.stringMatching(warning)]]);
});

test("without a logger, a warning is the process's", () => {
  const emitWarning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => emitWarning.mockRestore());
  new WebSocketServer({ onUpgrade }).route('/a', ECHO);
  expect(emitWarning).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('guard'), expect.anything());
});
