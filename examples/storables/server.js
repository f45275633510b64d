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
    last = result.catch((error) => error instanceof RpcError || onFailure());
    return result;
  };
}

export function createStorables(db) {
  const channels = new Channels({ authorize: () => false });
  const resources = {};
  // A router publishes only the records that its call named. These others changed with them.
  const onRelinked = (model, records) => resources[model.name].announce(records, records);
  // A write that lost its database may have been committed all the same, with its links.
  const announceGaps = () => Object.values(resources).map((resource) => resource.announceGap());

  const router = new RpcRouter()
    .use(writesInTurn(announceGaps))
    .method('/Team/:id/Handbook', ({ pathParams }) => readHandbook(db, pathParams.id));
  const stores = {};
  for (const model of MODELS) {
    const { name, schema, updateSchema = schema.partial() } = model;
    stores[name] = sqlStore(db, model, onRelinked);
    // There is no sign-in, so everyone may do everything.
    const options = { schema, updateSchema, store: stores[name], authorize: () => true };
    resources[name] = resourceRouter({ ...options, channel: channels.serverChannel(name) });
    router.mount(`/${name}`, resources[name]);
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
