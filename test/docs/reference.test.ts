// The reference names all that the package promises.
import ts from 'typescript';
import { expect, test } from 'vitest';
import { connectRules, reconnectRules } from '../../src/client/options.js';
import { listenRules, serverRules } from '../../src/server/options.js';
import { compile } from './compiler.js';
import { namesIn, read } from './markdown.js';

const REFERENCE = ['api', 'api-server', 'api-client', 'api-connection', 'reconnecting'];

const { checker, exportsOf } = compile([
  ['finwire.mts', "export * from 'finwire';"],
  ['protocol.mts', "export * from 'finwire/protocol';"],
  ['cluster.mts', "export * from 'finwire/cluster';"],
  ['channels.mts', "export * from 'finwire/channels';"],
]);
const exported = [...exportsOf('finwire.mts'), ...exportsOf('protocol.mts')];
const typeOf = (symbol) => checker.getDeclaredTypeOfSymbol(checker.getAliasedSymbol(symbol));

function missing(names, ...pages) {
  expect(names).not.toEqual([]);
  const documented = namesIn(pages.map((page) => read(`docs/${page}.md`)).join('\n'));
  return names.filter((name) => !documented.has(name));
}

/** The members that finwire declares on a type, and on the types of those, such as `burst` in `rateLimit`. */
function membersOf(type, seen) {
  if (seen.has(type)) return [];
  seen.add(type);
  if (type.isUnion()) return type.types.flatMap((each) => membersOf(each, seen));
  const isOurs = ({ name, declarations = [] }) =>
    /^[a-z]/.test(name) &&
    declarations.some((each) => !each.getSourceFile().fileName.includes('node_modules'));
  const members = type.flags & ts.TypeFlags.Object ? type.getProperties().filter(isOurs) : [];
  return members.flatMap((member) => [member.name, ...membersOf(checker.getTypeOfSymbol(member), seen)]);
}

test('api.md names every export', () => {
  const names = exported.map(({ name }) => name);
  expect(missing(names, 'api')).toEqual([]);
});

test('api.md has one row for each error code, and for no other', () => {
  const codes = typeOf(exported.find(({ name }) => name === 'ErrorCode')).types.map(({ value }) => value);
  const rows = read('docs/api.md').match(/(?<=^\| `)ERR_\w+/gm);
  expect(rows.sort()).toEqual(codes.sort());
});

test.each([
  ['a server', serverRules, ['api-server', 'api-connection']],
  ['listen', listenRules, ['api-server']],
  ['connect', connectRules, ['api-client', 'api-connection']],
  ['ReconnectingClient', reconnectRules, ['api-client', 'api-connection', 'reconnecting']],
])('every option of %s is on its pages', (_owner, rules, pages) => {
  expect(missing(Object.keys(rules), ...pages)).toEqual([]);
});

test('the reference names every member and nested option of the exported types', () => {
  const seen = new Set();
  const members = new Set(exported.flatMap((symbol) => membersOf(typeOf(symbol), seen)));
  expect([...members]).toEqual(expect.arrayContaining(['sendStream', 'burst', 'nonceLifetimeMs']));
  // Every Error has a name.
  members.delete('name');
  expect(missing([...members], ...REFERENCE)).toEqual([]);
});

test("the cluster's pages name its exports, options and members", () => {
  const symbols = exportsOf('cluster.mts');
  // These two only describe other packages' clients.
  const ours = symbols.filter(({ name }) => name !== 'RedisClient' && name !== 'AmqpConnection');
  const members = ours.flatMap((symbol) => membersOf(typeOf(symbol), new Set()));
  expect(members).toEqual(expect.arrayContaining(['heartbeatMs', 'pickNode', 'putRoutes']));
  const names = [...symbols.map(({ name }) => name), ...members];
  expect(missing(names, 'cluster', 'cluster-formats', 'workers')).toEqual([]);
});

test('channels.md names its exports, options and members', () => {
  const symbols = exportsOf('channels.mts');
  const names = symbols.map(({ name }) => name);
  // The router's own members are on the pages of RPC.
  const router = typeOf(symbols[names.indexOf('Channels')]).getProperty('router');
  const seen = new Set([checker.getTypeOfSymbol(router)]);
  const members = symbols.flatMap((symbol) => membersOf(typeOf(symbol), seen));
  expect(members).toEqual(expect.arrayContaining(['authorize', 'publish', 'maxBytes', 'heartbeatMs']));
  expect(missing([...names, ...members], 'channels')).toEqual([]);
});
