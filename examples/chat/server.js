// One connection is one person in one room. The server says who a message is from, never the sender.
import { createHash } from 'node:crypto';
import { HttpError, WebSocketServer } from 'finwire';
import { Channels } from 'finwire/channels';
import { RpcError, RpcErrorCode, RpcRouter } from 'finwire/rpc';
import { isRoomName } from '../shared/input.js';
import { isOwnPage } from '../shared/page-server.js';

const isText = (text, maxLength) =>
  typeof text === 'string' && text.trim() !== '' && text.length <= maxLength;
const isId = (id) => typeof id === 'string' && /^[0-9a-f]{32}$/.test(id);
const refuse = (body) => new HttpError(400, { body });
const invalid = (message) => new RpcError(RpcErrorCode.invalidParams, message);

function onUpgrade({ params: { room }, query }) {
  const [name, key] = [query.get('name'), query.get('key')];
  if (!isRoomName(room)) throw refuse('A room has 1 to 40 of a-z, 0-9 and -');
  if (!isText(name, 24) || /\p{Cc}/u.test(name)) throw refuse('A name has 1 to 24 printable characters');
  if (key?.length !== 36) throw refuse('A key is a random UUID');
  // The same key gives the same id on any node and after a restart. Others see only the id.
  const id = createHash('sha256').update(key).digest('hex').slice(0, 32);
  return { me: { id, name: name.trim() }, room: `room:${room}`, inbox: `inbox:${id}` };
}

export function createChat(history) {
  const channels = new Channels({
    history,
    authorize: ({ connection: { data } }, name) => [data.room, data.inbox, 'everyone'].includes(name),
    member: ({ connection: { data } }, name) => (name === data.room ? data.me : undefined),
  });

  async function say({ connection: { data }, params }) {
    const { to, text } = params ?? {};
    if (!isText(text, 2000)) throw invalid('A text has 1 to 2,000 characters');
    let names;
    if (to === 'room') names = [data.room];
    else if (to === 'everyone') names = ['everyone'];
    else if (isId(to)) names = new Set([`inbox:${to}`, data.inbox]);
    else throw invalid('"to" is room, everyone or an id');
    for (const name of names) await channels.publish(name, { from: data.me, to, text });
  }

  const router = new RpcRouter()
    .method('whoami', ({ connection }) => connection.data.me)
    .method('say', say)
    .mount('channels', channels.router);
  const limits = { rateLimit: { callsPerSecond: 5, burst: 20 }, maxSubscriptions: 3 };
  const server = new WebSocketServer({ origins: isOwnPage, maxConnections: 500, maxMessageBytes: 16 * 1024 });
  server.route('/rooms/:room', { ...router.handlers({ limits }), onUpgrade });
  return { server, channels };
}
