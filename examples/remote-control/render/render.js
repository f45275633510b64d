// Casts one ray through each pixel, in slices of work between which the server goes on answering.
import { setImmediate } from 'node:timers/promises';
import { apply, invert, matrixOf, multiply, RADIANS } from './matrix.js';
import { blendBehind, placeLights } from './shading.js';
import { NEAR, SHAPES } from './shapes.js';

// A step is a look at one solid or one light. Counting steps, a picture succeeds or fails alike on every machine.
const MAX_STEPS = 100_000_000;
const STEPS_PER_SLICE = 100_000;
/** What a hit costs beside its lights. */
const STEPS_PER_HIT = 6;

const TILE = 16;
const BACKGROUND = [0.16, 0.18, 0.22];
const CORNERS = [-0.5, 0.5].flatMap((x) => [-0.5, 0.5].flatMap((y) => [-0.5, 0.5].map((z) => [x, y, z])));

/** Resolves with `{ width, height, channels, pixels }`, or with null if that takes too many steps or `signal` aborts. */
export async function render({ solids, lights, view }, { width, height, transparency, mark, signal }) {
  const toCamera = invert(matrixOf({ position: view.pos, rotation: view.rot }));
  // The fov is vertical. `focal` is the distance, in pixels, from the eye to the picture.
  const lens = { width, height, focal: height / 2 / Math.tan((view.fov / 2) * RADIANS) };
  const channels = transparency ? 4 : 3;
  const image = { width, height, channels, pixels: new Uint8ClampedArray(width * height * channels) };
  const job = { lens, image, lights: placeLights(lights, toCamera), pixel: new Float64Array(4), steps: 0 };

  for (const _ of draw(job, solids, toCamera)) {
    if (job.steps > MAX_STEPS || signal.aborted) return null;
    await setImmediate();
  }
  if (mark) drawMark(image);
  return image;
}

/** Yields after each slice. */
function* draw(job, solids, toCamera) {
  const { width, height } = job.lens;
  const placed = [];
  for (const [index, solid] of solids.entries()) {
    placed.push(place(solid, toCamera, job.lens));
    if (index % 200 === 199) yield;
  }
  const inView = placed.filter((solid) => solid !== null).sort((a, b) => a.depth - b.depth);

  let pauseAt = 0;
  for (let top = 0; top < height; top += TILE) {
    const inBand = inView.filter((solid) => solid.top < top + TILE && solid.bottom > top);
    for (let left = 0; left < width; left += TILE) {
      const inTile = inBand.filter((solid) => solid.left < left + TILE && solid.right > left);
      job.steps += inBand.length;
      for (let y = top; y < Math.min(top + TILE, height); y++) {
        for (let x = left; x < Math.min(left + TILE, width); x++) {
          drawPixel(job, inTile, x, y);
          if (job.steps < pauseAt) continue;
          pauseAt = job.steps + STEPS_PER_SLICE;
          yield;
        }
      }
    }
  }
}

/** Finds the pixels that a solid may cover, and its least depth. Returns null if it cannot show. */
function place({ shape, matrix, color, checkerColor, shadowColor }, toCamera, { width, height, focal }) {
  const inView = multiply(toCamera, matrix);
  const inverse = invert(inView);
  const corners = CORNERS.map((corner) => apply(inView, corner));
  const ahead = corners.filter(([, , z]) => z >= NEAR);
  if (ahead.length === 0 || !inverse.every(Number.isFinite)) return null;

  // A corner behind the camera has no place in the picture, so its box is cut at the near plane.
  const cuts = corners
    .filter(([, , z]) => z < NEAR)
    .flatMap((from) =>
      ahead.map((to) =>
        from.map((start, axis) => start + ((to[axis] - start) * (NEAR - from[2])) / (to[2] - from[2])),
      ),
    );
  const points = [...ahead, ...cuts];
  const xs = points.map(([x, , z]) => width / 2 + (focal * x) / Math.max(z, NEAR));
  const ys = points.map(([, y, z]) => height / 2 - (focal * y) / Math.max(z, NEAR));
  return {
    shape: SHAPES[shape],
    inverse,
    color,
    checkerColor,
    shadowColor,
    isOpaque: color[3] === 1 && (checkerColor === null || checkerColor[3] === 1),
    depth: Math.min(...corners.map(([, , z]) => z)),
    left: Math.min(...xs),
    right: Math.max(...xs),
    top: Math.min(...ys),
    bottom: Math.max(...ys),
  };
}

/** `solids` are sorted by their least depth. */
function drawPixel(job, solids, x, y) {
  const { lens, image, lights, pixel } = job;
  const u = (x + 0.5 - lens.width / 2) / lens.focal;
  const v = (lens.height / 2 - y - 0.5) / lens.focal;
  const hits = [];
  let opaqueAt = Infinity;
  for (const solid of solids) {
    if (solid.depth >= opaqueAt) break;
    job.steps++;
    const m = solid.inverse;
    const dx = m[0] * u + m[1] * v + m[2];
    const dy = m[4] * u + m[5] * v + m[6];
    const dz = m[8] * u + m[9] * v + m[10];
    const t = solid.shape.hit(m[3], m[7], m[11], dx, dy, dz);
    if (t >= opaqueAt) continue;
    if (solid.isOpaque) opaqueAt = t;
    hits.push({ solid, t });
  }
  job.steps += 1 + hits.length * STEPS_PER_HIT;

  if (hits.length > 1) hits.sort((a, b) => a.t - b.t);
  pixel[0] = pixel[1] = pixel[2] = pixel[3] = 0;
  for (const { solid, t } of hits) {
    blendBehind(pixel, solid, lights, u, v, t);
    job.steps += lights.length;
    if (pixel[3] > 0.999) break;
  }

  const at = (y * image.width + x) * image.channels;
  const alpha = pixel[3];
  for (let channel = 0; channel < 3; channel++) {
    // PNG's colors are not multiplied by alpha.
    const value =
      image.channels === 4
        ? pixel[channel] / (alpha || 1)
        : pixel[channel] + (1 - alpha) * BACKGROUND[channel];
    image.pixels[at + channel] = 255 * value;
  }
  if (image.channels === 4) image.pixels[at + 3] = 255 * alpha;
}

/** A target of white and black rings in the lower right corner, which shows on any background. */
function drawMark({ width, height, channels, pixels }) {
  const radius = Math.ceil(Math.min(width, height) / 32);
  for (let y = Math.max(0, height - 3 * radius); y < height; y++) {
    for (let x = Math.max(0, width - 3 * radius); x < width; x++) {
      const distance = Math.hypot(x + 0.5 - (width - 2 * radius), y + 0.5 - (height - 2 * radius)) / radius;
      if (distance >= 1) continue;
      const gray = Math.floor(distance * 3) === 1 ? 0 : 255;
      pixels.set([gray, gray, gray, 255].slice(0, channels), (y * width + x) * channels);
    }
  }
}
