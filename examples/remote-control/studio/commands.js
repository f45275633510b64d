// KKStudioSocket's commands: the fields of each request, and the shape of its reply.
import { bareResult } from 'finwire/rpc';
import { encodePng } from '../render/png.js';
import { render } from '../render/render.js';
import { SceneError } from '../scene.js';
import { boolean, fields, integer, label, list, number, text, wholeNumber } from '../schema.js';
import { listCategory, listGroup, listGroups } from './catalog.js';
import { stage } from './stage.js';

const MAX_PIXELS = 3840 * 2160;

const id = wholeNumber;
// Small enough that the product of 32 levels' scales stays finite.
const vector = list(number(-1e9, 1e9), 3);
const color = list(number(0, 1), 3, 4);
const name = { ...label, accepts: (value) => value === '' || label.accepts(value) };
// A typed client that leaves the fov alone sends 0.
const fov = { ...number(1, 179), accepts: (value) => value === 0 || number(1, 179).accepts(value) };
const side = integer(1, 4096);

/** As `fields`, for names in lower case. Nulls and other commands' fields are ignored: typed clients send both. */
function lenientFields(required, optional = {}) {
  const strict = fields(required, optional)['~standard'];
  const names = Object.keys({ ...required, ...optional });
  function validate(request) {
    const entries = names.map((name) => [name, request[name.toLowerCase()] ?? null]);
    return strict.validate(Object.fromEntries(entries.filter(([, value]) => value !== null)));
  }
  return { '~standard': { ...strict, validate } };
}

export function addCommands(router, studio) {
  const command = (method, required, optional, handler) =>
    router.method(method, { params: lenientFields(required, optional) }, ({ params }) => handler(params));

  /** A command that replies with a message alone. */
  const change = (method, required, optional, message, apply) =>
    command(method, required, optional, (params) => {
      apply(params);
      return { message };
    });

  // The request's timestamp is not read, and some clients send it as text.
  command('ping', {}, { message: text('a text') }, ({ message = 'pong' }) => {
    return { type: 'pong', message, timestamp: Date.now() };
  });

  command('tree', {}, { id, depth: wholeNumber }, (params) => bareResult(studio.tree(params)));

  const listing = (kind, required, read) =>
    command(`item.${kind}`, required, {}, (ids) => {
      return { message: 'Listed the catalog', command: kind, ...ids, data: read(ids) };
    });
  listing('list-groups', {}, listGroups);
  listing('list-group', { groupId: id }, listGroup);
  listing('list-category', { groupId: id, categoryId: id }, listCategory);

  const adding = (kind, required, optional, add) =>
    command(`add.${kind}`, required, optional, (params) => {
      const objectId = add(params);
      return { message: `Added ${kind} ${objectId}`, objectId };
    });
  const character = {
    sex: text('"female" or "male"', /^(fe)?male$/i),
    path: text('a text of 1 to 1024 characters, without control characters', /^\P{Cc}{1,1024}$/u),
  };
  adding('item', { group: id, category: id, itemId: id }, {}, (params) => studio.addItem(params));
  adding('light', { lightId: integer(0, 2) }, {}, (params) => studio.addLight(params));
  adding('character', character, {}, (params) => studio.addCharacter(params));
  adding('folder', {}, { name }, (params) => studio.addFolder(params));
  adding('camera', {}, { name }, (params) => studio.addCamera(params));

  const transform = { pos: vector, rot: vector, scale: vector };
  const paint = { color, colorIndex: integer(0, 7), alpha: number(0, 1) };
  const light = {
    color,
    intensity: number(0.1, 2),
    range: number(0.1, 100),
    spotAngle: number(1, 179),
    enable: boolean,
  };
  change('update.transform', { id }, transform, 'Set the transform', (params) => studio.transform(params));
  change('update.color', { id }, paint, 'Set the color', (params) => studio.setColor(params));
  change('update.visibility', { id, visible: boolean }, {}, 'Set the visibility', (params) =>
    studio.setVisible(params),
  );
  change('update.light', { id }, light, 'Set the light', (params) => studio.setLight(params));

  change('hierarchy.attach', { childId: id, parentId: id }, {}, 'Attached', (params) =>
    studio.attach(params),
  );
  change('hierarchy.detach', { childId: id }, {}, 'Detached', (params) => studio.detach(params));
  change('delete', { id }, {}, 'Deleted', (params) => studio.delete(params));

  const view = { pos: vector, rot: vector, fov };
  change('camera.setview', {}, view, 'Set the free camera', (params) => studio.setView(params));
  change('camera.switch', { cameraId: id }, {}, 'Switched the camera', (params) =>
    studio.switchCamera(params),
  );
  change('camera.free', {}, {}, 'Switched to the free camera', () => studio.freeCamera());
  command('camera.getview', {}, {}, () => ({ message: 'Read the view', ...studio.view() }));

  // One at a time over all connections, which bounds the memory of pictures in the making.
  const picture = lenientFields({}, { width: side, height: side, transparency: boolean, mark: boolean });
  router.method('screenshot', { params: picture, serial: true }, async ({ params, signal }) => {
    const { width = 854, height = 480, transparency = false, mark = true } = params;
    if (width * height > MAX_PIXELS)
      throw new SceneError('A screenshot may have as many pixels as 3840 by 2160');
    const image = await render(stage(studio), { width, height, transparency, mark, signal });
    if (image === null) throw new SceneError('The screenshot takes too much work: ask for a smaller one');
    const png = await encodePng(image);
    const data = {
      image: png.toString('base64'),
      width,
      height,
      format: 'png',
      transparency,
      size: png.length,
    };
    return { message: 'Took the screenshot', data };
  });
}
