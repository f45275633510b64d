// The color of a point on a solid, under diffuse light. Everything is in the camera's space, and casts no shadow.
import { column, multiply, RADIANS } from './matrix.js';

// A scene without lights must show too, so there is ambient light and a weak lamp beside the camera.
const AMBIENT = 0.3;
const CAMERA_LAMP = { type: 'Directional', forward: unit([0.3, -0.5, 0.8]), power: [0.5, 0.5, 0.5] };
const SQUARES = 8;

function unit(vector) {
  const length = Math.hypot(...vector);
  return vector.map((value) => value / length);
}

/** A light shines along its z axis. */
export function placeLights(lights, toCamera) {
  const placed = lights.map(({ type, matrix, color, intensity, range, spotAngle }) => {
    const inView = multiply(toCamera, matrix);
    return {
      type,
      forward: unit(column(inView, 2)),
      power: color.map((value) => value * intensity),
      position: column(inView, 3),
      range,
      edge: Math.cos((spotAngle / 2) * RADIANS),
    };
  });
  return [CAMERA_LAMP, ...placed];
}

/** Adds the point at depth `t` on the ray (u, v, 1) behind what `pixel` holds: red, green, blue times alpha, and alpha. */
export function blendBehind(pixel, solid, lights, u, v, t) {
  const m = solid.inverse;
  const x = (m[0] * u + m[1] * v + m[2]) * t + m[3];
  const y = (m[4] * u + m[5] * v + m[6]) * t + m[7];
  const z = (m[8] * u + m[9] * v + m[10]) * t + m[11];
  const n = solid.shape.normal(x, y, z);
  let nx = m[0] * n[0] + m[4] * n[1] + m[8] * n[2];
  let ny = m[1] * n[0] + m[5] * n[1] + m[9] * n[2];
  let nz = m[2] * n[0] + m[6] * n[1] + m[10] * n[2];
  // Of length 1, and on the side that the camera sees.
  const factor = (nx * u + ny * v + nz > 0 ? -1 : 1) / Math.sqrt(nx * nx + ny * ny + nz * nz);
  nx *= factor;
  ny *= factor;
  nz *= factor;

  let red = AMBIENT * solid.shadowColor[0];
  let green = AMBIENT * solid.shadowColor[1];
  let blue = AMBIENT * solid.shadowColor[2];
  for (const light of lights) {
    const share = shareOf(light, u * t, v * t, t, nx, ny, nz);
    if (!(share > 0)) continue;
    red += share * light.power[0];
    green += share * light.power[1];
    blue += share * light.power[2];
  }

  const isOdd = solid.checkerColor !== null && (square(x) + square(y) + square(z)) % 2 === 1;
  const color = isOdd ? solid.checkerColor : solid.color;
  const weight = color[3] * (1 - pixel[3]);
  pixel[0] += weight * Math.min(1, color[0] * red);
  pixel[1] += weight * Math.min(1, color[1] * green);
  pixel[2] += weight * Math.min(1, color[2] * blue);
  pixel[3] += weight;
}

/** Clamped, or rounding would speckle a face that lies on the border of two squares. */
function square(coordinate) {
  return Math.max(0, Math.min(SQUARES - 1, Math.floor((coordinate + 0.5) * SQUARES)));
}

/** How much of a light reaches the point (x, y, z). */
function shareOf({ type, forward, position, range, edge }, x, y, z, nx, ny, nz) {
  if (type === 'Directional') return -(nx * forward[0] + ny * forward[1] + nz * forward[2]);
  const dx = x - position[0];
  const dy = y - position[1];
  const dz = z - position[2];
  const distance = Math.sqrt(dx * dx + dy * dy + dz * dz);
  if (distance >= range) return 0;
  const share = (-(nx * dx + ny * dy + nz * dz) / distance) * (1 - distance / range) ** 2;
  if (type === 'Point') return share;
  const aim = (dx * forward[0] + dy * forward[1] + dz * forward[2]) / distance;
  // The beam fades out near its edge.
  return aim > edge ? share * Math.min(1, (4 * (aim - edge)) / (1 - edge)) : 0;
}
