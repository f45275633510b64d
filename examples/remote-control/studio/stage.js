// Flattens the visible scene for the renderer. Later changes to the scene do not reach the result.
import { IDENTITY, matrixOf, multiply } from '../render/matrix.js';
import { FIGURE, GLASS_SLOT } from './catalog.js';

const SHADOW_SLOT = 6;
const DARK = [0.35, 0.35, 0.35];
const DEFAULT_COLORS = {
  0: [0.85, 0.85, 0.85],
  1: [0.55, 0.38, 0.22],
  2: [0.6, 0.6, 0.6],
  3: DARK,
  4: DARK,
  5: DARK,
  [SHADOW_SLOT]: [1, 1, 1],
  [GLASS_SLOT]: [0.6, 0.85, 1, 0.35],
};

const SKIN_AND_HAIR = { 1: [1, 0.8, 0.65], 2: [0.3, 0.2, 0.1] };
const FIGURES = {
  female: { parts: FIGURE, colors: { 0: [0.8, 0.3, 0.4], ...SKIN_AND_HAIR }, alpha: 1 },
  male: { parts: FIGURE, colors: { 0: [0.25, 0.45, 0.8], ...SKIN_AND_HAIR }, alpha: 1 },
};

export function stage(studio) {
  const [solids, lights] = [[], []];
  function visit({ object, transform, children }, above) {
    if (object.isHidden) return;
    const matrix = multiply(above, matrixOf(transform));
    if (object.kind === 'item') solids.push(...solidsOf(object, matrix));
    if (object.kind === 'character') solids.push(...solidsOf(FIGURES[object.sex], matrix));
    if (object.kind === 'light' && object.light.enable)
      lights.push({ ...object.light, type: object.type, matrix });
    for (const child of children) visit(child, matrix);
  }
  visit(studio.root, IDENTITY);
  return { solids, lights, view: studio.view() };
}

function solidsOf({ parts, colors, alpha }, matrix) {
  function colorOf(slot) {
    const [red, green, blue, opacity = 1] = colors[slot] ?? DEFAULT_COLORS[slot];
    return [red, green, blue, opacity * alpha];
  }
  return parts.map(({ shape, slot, isCheckered, transform }) => ({
    shape,
    matrix: multiply(matrix, matrixOf(transform)),
    color: colorOf(slot),
    checkerColor: isCheckered ? colorOf(slot + 3) : null,
    shadowColor: colorOf(SHADOW_SLOT),
  }));
}
