// The messages of a subscription, and a caller of `makeFeeds`.
import { expect } from 'vitest';
import { makeFeeds, notification, open, request, success } from '../support.js';

export const subscribe = (id, method, params, cursor) =>
  request(id, 'rpc.subscribe', { method, params, cursor });
export const begun = (id, cursor) => success(id, { id, cursor });
export const value = (id, it) => notification('rpc.next', { id, values: [it] });
export const ack = (id) => notification('rpc.ack', { id });
export const end = (id, code) =>
  notification('rpc.end', { id, error: code && expect.objectContaining({ code }) });

export async function start(serveOptions, addTo = () => {}) {
  const feeds = makeFeeds();
  addTo(feeds.router, feeds);
  return { ...(await open(feeds.router, serveOptions)), ...feeds };
}
