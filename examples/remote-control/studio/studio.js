// The scene as KKStudioSocket's clients see it: objects of five kinds, and a camera. The root is not an object.
import { poseOf } from '../render/matrix.js';
import { ROOT_ID, SceneError } from '../scene.js';
import { findItem } from './catalog.js';

const TYPES = {
  item: 'OCIItem',
  light: 'OCILight',
  character: 'OCIChar',
  folder: 'OCIFolder',
  camera: 'OCICamera',
};
const LIGHTS = ['Directional', 'Point', 'Spot'];

export class Studio {
  #scene;
  #announce;
  #freeView = { pos: [0, 1.5, -6], rot: [10, 0, 0], fov: 35 };
  #cameraId = null;

  /** `announce` gets each change, in the shape that /command and /rpc have for it. */
  constructor(scene, announce) {
    this.#scene = scene;
    this.#announce = announce;
  }

  get root() {
    return this.#scene.get(ROOT_ID);
  }

  tree({ id, depth = Infinity }) {
    const nodes = id === undefined ? [...this.root.children] : [this.#find(id)];
    return nodes.map((node) => describe(node, depth));
  }

  addItem(itemDetail) {
    const { name, parts } = findItem(itemDetail);
    return this.#add(name, { kind: 'item', itemDetail, parts, colors: {}, alpha: 1 });
  }

  addLight({ lightId }) {
    const type = LIGHTS[lightId];
    const light = { color: [1, 1, 1], intensity: 1, range: 10, spotAngle: 30, enable: true };
    return this.#add(`${type} light`, { kind: 'light', type, light });
  }

  /** The path only gives the name. No file is read. */
  addCharacter({ sex, path }) {
    const stem = path
      .split(/[\\/]/)
      .pop()
      .replace(/\.png$/i, '');
    return this.#add([...stem].slice(0, 64).join('') || 'Character', {
      kind: 'character',
      sex: sex.toLowerCase(),
    });
  }

  addFolder({ name }) {
    return this.#add(name || 'Folder', { kind: 'folder' });
  }

  addCamera({ name }) {
    return this.#add(name || 'Camera', { kind: 'camera' });
  }

  transform({ id, pos, rot, scale }) {
    const { transform } = this.#find(id);
    requireOne({ pos, rot, scale });
    const next = {
      position: pos ?? transform.position,
      rotation: rot ?? transform.rotation,
      scale: scale ?? transform.scale,
    };
    this.#announce('update.transform', { node: this.#scene.transform({ id, ...next }) });
  }

  setColor(params) {
    const { id, color, colorIndex = 0, alpha } = params;
    const { object } = this.#find(id, 'item');
    requireOne({ color, alpha });
    if (color !== undefined) object.colors[colorIndex] = color;
    if (alpha !== undefined) object.alpha = alpha;
    this.#announce('update.color', color === undefined ? { id, alpha } : { ...params, colorIndex });
  }

  setVisible({ id, visible }) {
    this.#find(id).object.isHidden = !visible;
    this.#announce('update.visibility', { id, visible });
  }

  setLight({ id, ...given }) {
    const { object } = this.#find(id, 'light');
    const { color, intensity, range, spotAngle, enable } = given;
    requireOne({ color, intensity, range, spotAngle, enable });
    Object.assign(object.light, given);
    this.#announce('update.light', { id, ...given });
  }

  attach({ childId, parentId }) {
    const [child, parent] = [this.#find(childId), this.#find(parentId)];
    this.#announce('attach', { node: this.#scene.attach({ id: child.id, parent: parent.id }) });
  }

  detach({ childId }) {
    this.#announce('detach', { node: this.#scene.detach(this.#find(childId)) });
  }

  delete({ id }) {
    this.#announce('delete', { deleted: this.#scene.delete(this.#find(id)) });
  }

  /** A camera object has its own place, and shares the fov of the free camera. */
  view() {
    // Any route may have deleted it.
    const camera = this.#scene.get(this.#cameraId);
    if (camera === undefined) return { ...this.#freeView, mode: 'free', activeCameraId: null };
    const transforms = [];
    for (let node = camera; node !== null; node = node.parent) transforms.unshift(node.transform);
    return { ...this.#freeView, ...poseOf(transforms), mode: 'object', activeCameraId: camera.id };
  }

  setView({ fov, ...pose }) {
    Object.assign(this.#freeView, pose, fov ? { fov } : {});
    this.#announce('camera.setview', { ...this.#freeView });
  }

  switchCamera({ cameraId }) {
    this.#cameraId = this.#find(cameraId, 'camera').id;
    this.#announce('camera.switch', { cameraId });
  }

  freeCamera() {
    this.#cameraId = null;
    this.#announce('camera.free', {});
  }

  #add(name, object) {
    const node = this.#scene.add({ name }, object);
    this.#announce('add', { node });
    return node.id;
  }

  #find(id, kind) {
    const node = id === ROOT_ID ? undefined : this.#scene.get(id);
    if (node === undefined) throw new SceneError(`There is no object ${id}`);
    if (kind !== undefined && node.object.kind !== kind) {
      throw new SceneError(`Object ${id} is an ${TYPES[node.object.kind]}, not an ${TYPES[kind]}`);
    }
    return node;
  }
}

/** Unknown fields are ignored, so without this a misspelt update would look like a success. */
function requireOne(values) {
  if (Object.values(values).some((value) => value !== undefined)) return;
  throw new SceneError(`Give at least one of ${Object.keys(values).join(', ')}`);
}

function describe({ id, name, object, transform, children }, depth) {
  const { position: pos, rotation: rot, scale } = transform;
  return {
    name,
    objectInfo: {
      id,
      type: TYPES[object.kind],
      transform: { pos, rot, scale },
      itemDetail: object.itemDetail,
    },
    children: depth > 1 ? [...children].map((child) => describe(child, depth - 1)) : [],
  };
}
