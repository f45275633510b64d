// The scene's methods, written once for both wire formats.
import { RpcError, RpcRouter } from 'finwire/rpc';
import { SceneError } from './scene.js';
import { fields, label, vector, wholeNumber } from './schema.js';

/** Our own error code, outside the range that JSON-RPC reserves. */
const REFUSED_BY_SCENE = 1;

const id = wholeNumber;
const depth = wholeNumber;
const transform = { position: vector, rotation: vector, scale: vector };

/** The options of a method that alters the scene: the other sessions get its result too. */
const change = (description, params) => ({ description, params, broadcast: 'others' });

/** Only an RpcError reaches the caller. Anything else is a bug of ours, and is logged. */
export async function explainRefusals(_call, next) {
  try {
    return await next();
  } catch (error) {
    throw error instanceof SceneError ? new RpcError(REFUSED_BY_SCENE, error.message) : error;
  }
}

export function createRouter(scene) {
  const router = new RpcRouter({ info: { title: 'Remote control', version: '1.0.0' } }).use(explainRefusals);

  // In the command dialect, a result's own type takes the place of "success".
  router.method('ping', { description: 'Shows that the program answers' }, () => ({ type: 'pong' }));

  const tree = { description: 'Lists a node and those below it', params: fields({}, { id, depth }) };
  router.method('tree', tree, ({ params }) => ({ node: scene.tree(params) }));

  const add = change('Adds a node', fields({ name: label }, { parent: id, ...transform }));
  router.method('add', add, ({ params }) => ({ node: scene.add(params) }));

  // As a command, this is {"type":"update","command":"transform"}.
  const update = change('Moves, turns or scales a node', fields({ id }, transform));
  router.method('update.transform', update, ({ params }) => ({ node: scene.transform(params) }));

  const attach = change('Gives a node another parent', fields({ id, parent: id }));
  router.method('attach', attach, ({ params }) => ({ node: scene.attach(params) }));

  const detach = change('Makes a node a child of the root', fields({ id }));
  router.method('detach', detach, ({ params }) => ({ node: scene.detach(params) }));

  const remove = change('Deletes a node and those below it', fields({ id }));
  router.method('delete', remove, ({ params }) => ({ deleted: scene.delete(params) }));

  return router;
}
