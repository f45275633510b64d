// Affine transforms as three rows of four numbers. As in Unity, x is right, y is up and z is forward, and a
// rotation turns around z, then x, then y.

export const IDENTITY = [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0];
export const RADIANS = Math.PI / 180;

/** A scale of 0 has no inverse, so what it flattens keeps this thickness. */
const MIN_SCALE = 1e-6;

export function matrixOf({ position = [0, 0, 0], rotation, scale = [1, 1, 1] }) {
  const [sx, sy, sz] = rotation.map((degrees) => Math.sin(degrees * RADIANS));
  const [cx, cy, cz] = rotation.map((degrees) => Math.cos(degrees * RADIANS));
  const [a, b, c] = scale.map((factor) => (Math.abs(factor) < MIN_SCALE ? MIN_SCALE : factor));
  return [
    [(cy * cz + sy * sx * sz) * a, (sy * sx * cz - cy * sz) * b, sy * cx * c, position[0]],
    [cx * sz * a, cx * cz * b, -sx * c, position[1]],
    [(cy * sx * sz - sy * cz) * a, (sy * sz + cy * sx * cz) * b, cy * cx * c, position[2]],
  ].flat();
}

/** `inner` applies first. */
export function multiply(outer, inner) {
  return outer.map((value, index) => {
    const [row, at] = [index & ~3, index & 3];
    const sum = outer[row] * inner[at] + outer[row + 1] * inner[at + 4] + outer[row + 2] * inner[at + 8];
    return at === 3 ? sum + value : sum;
  });
}

export function invert([a, b, c, x, d, e, f, y, g, h, i, z]) {
  const rows = [
    [e * i - f * h, c * h - b * i, b * f - c * e],
    [f * g - d * i, a * i - c * g, c * d - a * f],
    [d * h - e * g, b * g - a * h, a * e - b * d],
  ];
  const determinant = a * rows[0][0] + b * rows[1][0] + c * rows[2][0];
  return rows.flatMap(([p, q, r]) => [p, q, r, -(p * x + q * y + r * z)]).map((value) => value / determinant);
}

export function apply(matrix, [x, y, z]) {
  return [0, 4, 8].map(
    (row) => matrix[row] * x + matrix[row + 1] * y + matrix[row + 2] * z + matrix[row + 3],
  );
}

/** Columns 0 to 2 are the axes, and 3 is the position. */
export function column(matrix, index) {
  return [matrix[index], matrix[index + 4], matrix[index + 8]];
}

/** Where the last of a chain of transforms is in the world, and how it is turned. Scales move it, and do not turn it. */
export function poseOf(transforms) {
  const pos = column(transforms.map(matrixOf).reduce(multiply), 3).map(round);
  const turns = transforms.filter(({ rotation }) => rotation.some((degrees) => degrees !== 0));
  // A lone rotation comes back as it was given, and not as an equal one in other numbers.
  if (turns.length < 2) return { pos, rot: turns[0]?.rotation ?? [0, 0, 0] };
  const m = turns.map(({ rotation }) => matrixOf({ rotation })).reduce(multiply);
  const level = Math.hypot(m[4], m[5]);
  // Straight up or down, yaw and roll turn around the same axis.
  const [yaw, roll] =
    level < 1e-9 ? [Math.atan2(-m[8], m[0]), 0] : [Math.atan2(m[2], m[10]), Math.atan2(m[4], m[5])];
  return { pos, rot: [Math.atan2(-m[6], level), yaw, roll].map((angle) => round(angle / RADIANS)) };
}

function round(value) {
  return Number(value.toFixed(9));
}
