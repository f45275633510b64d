import WebSocket = require('ws');

// Only @types/ws has these names.
export const address = new WebSocket.Server({ port: 0 }).address() as WebSocket.AddressInfo;
export type Certificate = WebSocket.CertMeta;
// @ts-expect-error
new WebSocket('ws://localhost').close('1000');
