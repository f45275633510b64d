// Where a ray meets a shape. Each fills the cube from -0.5 to 0.5, and the ray is (x, y, z) + t * (dx, dy, dz).
// `hit` gives the least t from NEAR on, or Infinity. `normal` is for a point of the surface, and has any length.

/** Nothing closer to the camera is drawn. */
export const NEAR = 0.01;

/** A convex shape holds the ray from `enter` to `leave`. A camera inside it sees the far side. */
function first(enter, leave) {
  if (!(enter <= leave && leave >= NEAR)) return Infinity;
  return enter >= NEAR ? enter : leave;
}

// Where the ray enters and leaves the slab from -0.5 to 0.5 of one axis.
const enters = (start, step) => Math.min((-0.5 - start) / step, (0.5 - start) / step);
const leaves = (start, step) => Math.max((-0.5 - start) / step, (0.5 - start) / step);

const isOnCap = (x, y, z, radius) => 0.5 - Math.abs(y) < radius - Math.sqrt(x * x + z * z);

export const SHAPES = {
  box: {
    hit: (x, y, z, dx, dy, dz) =>
      first(
        Math.max(enters(x, dx), enters(y, dy), enters(z, dz)),
        Math.min(leaves(x, dx), leaves(y, dy), leaves(z, dz)),
      ),
    normal(x, y, z) {
      if (Math.abs(x) > Math.max(Math.abs(y), Math.abs(z))) return [x, 0, 0];
      return Math.abs(y) > Math.abs(z) ? [0, y, 0] : [0, 0, z];
    },
  },

  sphere: {
    hit(x, y, z, dx, dy, dz) {
      const a = dx * dx + dy * dy + dz * dz;
      const middle = -(x * dx + y * dy + z * dz) / a;
      // From the closest point, which stays exact for a flattened sphere where the discriminant does not.
      const half = Math.sqrt(
        (0.25 - (x + middle * dx) ** 2 - (y + middle * dy) ** 2 - (z + middle * dz) ** 2) / a,
      );
      return first(middle - half, middle + half);
    },
    normal: (x, y, z) => [x, y, z],
  },

  cylinder: {
    hit(x, y, z, dx, dy, dz) {
      const a = dx * dx + dz * dz || Number.EPSILON;
      const middle = -(x * dx + z * dz) / a;
      const half = Math.sqrt((0.25 - (x + middle * dx) ** 2 - (z + middle * dz) ** 2) / a);
      return first(Math.max(middle - half, enters(y, dy)), Math.min(middle + half, leaves(y, dy)));
    },
    normal: (x, y, z) => (isOnCap(x, y, z, 0.5) ? [0, y, 0] : [x, 0, z]),
  },

  cone: {
    hit(x, y, z, dx, dy, dz) {
      const radius = (0.5 - y) / 2;
      const growth = -dy / 2;
      const a = dx * dx + dz * dz - growth * growth || Number.EPSILON;
      const middle = -(x * dx + z * dz - radius * growth) / a;
      const gap = (radius + middle * growth) ** 2 - (x + middle * dx) ** 2 - (z + middle * dz) ** 2;
      const half = Math.sqrt(gap / a);
      if (a > 0) return first(Math.max(middle - half, enters(y, dy)), Math.min(middle + half, leaves(y, dy)));
      // A ray steeper than the side stays inside on its way down.
      if (dy < 0) return first(Math.max(middle + half, enters(y, dy)), leaves(y, dy));
      return first(enters(y, dy), Math.min(middle - half, leaves(y, dy)));
    },
    normal: (x, y, z) => (y < 0 && isOnCap(x, y, z, (0.5 - y) / 2) ? [0, -1, 0] : [x, (0.5 - y) / 4, z]),
  },
};
