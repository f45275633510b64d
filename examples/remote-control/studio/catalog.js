// What can be added, built from a few shapes. An id is a place in its list.
import { SceneError } from '../scene.js';

export const GLASS_SLOT = 7;

/** Color slots 0 to 2 paint parts. Where a part is checkered, the slot 3 higher paints every other square. */
function part(shape, slot, position = [0, 0, 0], scale = [1, 1, 1], isCheckered = false) {
  return { shape, slot, isCheckered, transform: { position, rotation: [0, 0, 0], scale } };
}

const item = (name, ...parts) => ({ name, parts });
const pair = (make) => [-1, 1].flatMap(make);
const legs = (x, z, height) =>
  pair((i) => pair((k) => part('box', 1, [i * x, height / 2, k * z], [0.06, height, 0.06])));

const SHAPES = [
  item('Sphere', part('sphere', 0)),
  item('Cube', part('box', 0)),
  item('Cylinder', part('cylinder', 0)),
  item('Cone', part('cone', 0)),
  item('Plate', part('box', 0, [0, 0, 0], [1, 0.02, 1])),
];

const SURFACES = [
  item('Checkered sphere', part('sphere', 0, [0, 0, 0], [1, 1, 1], true)),
  item('Checkered cube', part('box', 0, [0, 0, 0], [1, 1, 1], true)),
  item('Checkered floor', part('box', 0, [0, -0.01, 0], [8, 0.02, 8], true)),
  item('Glass sphere', part('sphere', GLASS_SLOT)),
  item('Glass cube', part('box', GLASS_SLOT)),
  item('Glass pane', part('box', GLASS_SLOT, [0, 0, 0], [1, 1, 0.02])),
];

const FURNITURE = [
  item('Table', part('box', 0, [0, 0.73, 0], [1.4, 0.06, 0.8]), ...legs(0.62, 0.32, 0.7)),
  item(
    'Chair',
    part('box', 0, [0, 0.45, 0], [0.46, 0.06, 0.46]),
    part('box', 2, [0, 0.72, -0.2], [0.46, 0.48, 0.06]),
    ...legs(0.19, 0.19, 0.42),
  ),
];

const PLANTS = [
  item('Fir', part('cone', 0, [0, 1.3, 0], [1, 1.6, 1]), part('cylinder', 1, [0, 0.25, 0], [0.2, 0.5, 0.2])),
];

const GROUPS = [
  {
    name: 'Basics',
    categories: [
      { name: 'Shapes', items: SHAPES },
      { name: 'Surfaces', items: SURFACES },
    ],
  },
  {
    name: 'Props',
    categories: [
      { name: 'Furniture', items: FURNITURE },
      { name: 'Plants', items: PLANTS },
    ],
  },
];

/** A character: slot 0 is its clothes, 1 its skin and 2 its hair. It looks along z. */
export const FIGURE = [
  part('cylinder', 0, [0, 1.08, 0], [0.36, 0.6, 0.22]),
  part('sphere', 1, [0, 1.52, 0], [0.23, 0.27, 0.23]),
  part('sphere', 2, [0, 1.56, -0.03], [0.26, 0.27, 0.25]),
  ...pair((i) => part('cylinder', 0, [i * 0.09, 0.4, 0], [0.14, 0.8, 0.14])),
  ...pair((i) => part('cylinder', 1, [i * 0.23, 1.06, 0], [0.08, 0.6, 0.08])),
];

export function findItem({ group, category, itemId }) {
  return pick(findCategory(group, category).items, itemId, 'item');
}

export function listGroups() {
  return GROUPS.map(({ name, categories }, id) => ({ id, name, categoryCount: categories.length }));
}

export function listGroup({ groupId }) {
  const group = pick(GROUPS, groupId, 'group');
  const categories = group.categories.map(({ name, items }, id) => ({ id, name, itemCount: items.length }));
  return { id: groupId, name: group.name, categories };
}

export function listCategory({ groupId, categoryId }) {
  const category = findCategory(groupId, categoryId);
  const items = category.items.map(({ name, parts }, id) => ({ id, name, properties: propertiesOf(parts) }));
  return { id: categoryId, name: category.name, groupId, items };
}

function findCategory(groupId, categoryId) {
  return pick(pick(GROUPS, groupId, 'group').categories, categoryId, 'category');
}

function pick(entries, id, what) {
  if (id < entries.length) return entries[id];
  throw new SceneError(`There is no ${what} ${id}: the ids here go from 0 to ${entries.length - 1}`);
}

function propertiesOf(parts) {
  const countSlots = (test) => new Set(parts.filter(test).map(({ slot }) => slot)).size;
  const colorSlots = countSlots(({ slot }) => slot !== GLASS_SLOT);
  const patternSlots = countSlots(({ isCheckered }) => isCheckered);
  return {
    isAnime: false,
    isScale: true,
    hasColor: colorSlots > 0,
    colorSlots,
    hasPattern: patternSlots > 0,
    patternSlots,
    isEmission: false,
    isGlass: parts.some(({ slot }) => slot === GLASS_SLOT),
    bones: 0,
    childRoot: '',
  };
}
