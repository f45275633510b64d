// Libraries import ws in code that browsers load too, and call it only in Node.
module.exports = function WebSocket() {
  throw new Error('ws does not work in the browser. Browser clients must use the native WebSocket object');
};
