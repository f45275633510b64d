/** @jest-environment jsdom */
const { WebSocket } = require('dependent');

test('ws is its browser build', () => {
  expect(() => new WebSocket('ws://127.0.0.1')).toThrow('ws does not work in the browser');
});
