// Each model is a resource, whose changes go out through a channel of its own.
import { WebSocketServer } from 'finwire';
import { Channels } from 'finwire/channels';
import { RpcError, RpcRouter, resourceRouter } from 'finwire/rpc';
import { isOwnPage } from '../shared/page-server.js';
import { laptop, phone } from './models/devices.js';
import { skill } from './models/skill.js';
import { readHandbook, team } from './models/team.js';
import { user } from './models/user.js';
import { sqlStore } from './sql-store.js';

const MODELS = [user, team, skill, laptop, phone];

/**
 * A router orders only its own writes, and a write to a user also changes teams and skills. So all writes take
 * turns, or an older state of a team could be published after a newer one.
 */
function writesInTurn(onFailure) {
  let last = Promise.resolve();
  return (call, next) => {
    if (!/\/(Create|Update|Delete)(Many)?$/.test(call.method)) return next();
    const result = last.then(() => next());
    last = result.catch((error) => error instanceof RpcError || onFailure()).catch(console.error);
    return result;
  };
}

export function createStorables(db) {
  const channels = new Channels({ authorize: () => false });
  const channelOf = (model) => channels.serverChannel(model.name);
  // A router publishes only the records that its call named. This is its message, for the others that changed.
  const onRelinked = (model, records) =>
    channelOf(model).publish({ version: 1, before: records, after: records });
  // A write that lost its database may have been committed all the same. A gap makes the pages load again.
  const publishGaps = () => Promise.all(MODELS.map((model) => channelOf(model).publish(null)));

  const router = new RpcRouter()
    .use(writesInTurn(publishGaps))
    .method('/Team/:id/Handbook', ({ pathParams }) => readHandbook(db, pathParams.id));
  const stores = {};
  for (const model of MODELS) {
    const { name, schema, updateSchema = schema.partial() } = model;
    stores[name] = sqlStore(db, model, onRelinked);
    // There is no sign-in, so everyone may do everything.
    const options = { schema, updateSchema, store: stores[name], authorize: () => true };
    router.mount(`/${name}`, resourceRouter({ ...options, channel: channelOf(model) }));
  }

  const limits = { rateLimit: { callsPerSecond: 50, burst: 200 }, maxSubscriptions: 10 };
  const server = new WebSocketServer({
    origins: isOwnPage,
    maxConnections: 100,
    maxMessageBytes: 1024 * 1024,
  });
  server.route('/rpc', router.handlers({ limits }));
  return { server, channels, stores };
}
