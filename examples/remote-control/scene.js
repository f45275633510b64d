// A tree of named nodes with transforms. It knows nothing of the network, and a refused change alters nothing.

export const ROOT_ID = 0;
export const MAX_NODES = 1000;
/** How many levels may lie below the root. It also bounds every recursion in this file. */
export const MAX_DEPTH = 32;

const AT_REST = { position: [0, 0, 0], rotation: [0, 0, 0], scale: [1, 1, 1] };

/** A change that the scene refuses. Its message is fit for the caller. */
export class SceneError extends Error {}

export class Scene {
  #nodes = new Map([[ROOT_ID, makeNode(ROOT_ID, 'root')]]);
  /** Ids are never reused, so a stale one cannot hit another node. */
  #nextId = ROOT_ID + 1;

  /** Where `depth` cuts the tree off, a node has its `childCount` but no `children`. */
  tree({ id = ROOT_ID, depth = MAX_DEPTH } = {}) {
    return describe(this.#find(id), depth);
  }

  /** The node itself, or undefined. Only its `object` may be changed from outside. */
  get(id) {
    return this.#nodes.get(id);
  }

  /** `object` says what the node is, such as an item or a light. */
  add({ name, parent: parentId = ROOT_ID, ...transform }, object) {
    const parent = this.#find(parentId);
    if (this.#nodes.size >= MAX_NODES) throw new SceneError(`The scene is full: it has ${MAX_NODES} nodes`);
    const node = makeNode(this.#nextId, name, transform, object);
    place(node, parent);
    this.#nodes.set(this.#nextId++, node);
    return describe(node, 0);
  }

  /** Sets those of `position`, `rotation` and `scale` that are given. */
  transform({ id, ...transform }) {
    const node = this.#find(id);
    Object.assign(node.transform, transform);
    return describe(node, 0);
  }

  /** Moves a node with all that is below it. Its transform stays, and is now relative to the new parent. */
  attach({ id, parent }) {
    const node = this.#findBelowRoot(id);
    place(node, this.#find(parent));
    return describe(node, 0);
  }

  detach({ id }) {
    return this.attach({ id, parent: ROOT_ID });
  }

  /** Returns the ids of the node and of all that were below it. */
  delete({ id }) {
    const node = this.#findBelowRoot(id);
    const ids = idsFrom(node);
    node.parent.children.delete(node);
    for (const each of ids) this.#nodes.delete(each);
    return ids;
  }

  #find(id) {
    const node = this.#nodes.get(id);
    if (node === undefined) throw new SceneError(`There is no node ${id}`);
    return node;
  }

  #findBelowRoot(id) {
    if (id === ROOT_ID) throw new SceneError('The root cannot be moved or deleted');
    return this.#find(id);
  }
}

function makeNode(id, name, transform, object = { kind: 'folder' }) {
  return { id, name, object, transform: { ...AT_REST, ...transform }, parent: null, children: new Set() };
}

function place(node, parent) {
  let level = 0;
  for (let above = parent; above !== null; above = above.parent, level++) {
    if (above === node) throw new SceneError(`Node ${node.id} cannot go below itself`);
  }
  if (level + heightOf(node) > MAX_DEPTH) {
    throw new SceneError(`The scene would be more than ${MAX_DEPTH} levels deep`);
  }
  if (node.parent === parent) return;
  node.parent?.children.delete(node);
  node.parent = parent;
  parent.children.add(node);
}

function heightOf(node) {
  return Math.max(0, ...[...node.children].map((child) => 1 + heightOf(child)));
}

function idsFrom(node) {
  return [node.id, ...[...node.children].flatMap(idsFrom)];
}

function describe({ id, name, parent, transform, children }, depth) {
  const fields = { id, name, parent: parent?.id ?? null, ...transform, childCount: children.size };
  if (depth === 0) return fields;
  return { ...fields, children: [...children].map((child) => describe(child, depth - 1)) };
}
