import { crc32, inflateSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { CUBE, startStudio } from './studio-client.js';

const [RED, BLUE] = [
  [1, 0, 0],
  [0, 0, 1],
];
const SIZE = 100;

function decode(base64) {
  const png = Buffer.from(base64, 'base64');
  expect(png.toString('hex', 0, 8)).toBe('89504e470d0a1a0a');
  const chunks = {};
  for (let at = 8, end; at < png.length; at = end + 4) {
    end = at + 8 + png.readUInt32BE(at);
    expect(png.readUInt32BE(end)).toBe(crc32(png.subarray(at + 4, end)));
    chunks[png.toString('latin1', at + 4, at + 8)] = png.subarray(at + 8, end);
  }
  expect(Object.keys(chunks)).toEqual(['IHDR', 'IDAT', 'IEND']);
  const [width, height] = [chunks.IHDR.readUInt32BE(0), chunks.IHDR.readUInt32BE(4)];
  const channels = { 2: 3, 6: 4 }[chunks.IHDR[9]];
  const rows = inflateSync(chunks.IDAT);
  const stride = 1 + width * channels;
  expect(rows.length).toBe(height * stride);
  const at = (x, y) => [...rows.subarray(y * stride + 1 + x * channels).subarray(0, channels)];

  /** The left, top, right and bottom of all that is not transparent, and its count of pixels. */
  function covered() {
    const points = Array.from({ length: width * height }, (_, index) => [
      index % width,
      Math.floor(index / width),
    ]).filter(([x, y]) => at(x, y)[3] > 0);
    const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
    return {
      box: [Math.min(...xs), Math.min(...ys), Math.max(...xs) + 1, Math.max(...ys) + 1],
      area: points.length,
    };
  }
  return { width, height, channels, size: png.length, at, covered };
}

/** At the origin's distance, one unit is 10 pixels. */
async function start() {
  const studio = await startStudio();
  const { run, add } = studio;
  await run('camera', 'setview', { pos: [0, 0, -5], rot: [0, 0, 0], fov: 90 });
  const move = (id, transform) => run('update', 'transform', { id, ...transform });
  const paint = (id, fields) => run('update', 'color', { id, ...fields });
  async function shoot(fields) {
    const request = { width: SIZE, height: SIZE, transparency: true, mark: false, ...fields };
    return decode((await run('screenshot', undefined, request)).data.image);
  }
  /** A flat square of 2 by 2 that faces the camera. */
  async function addSquare(color, transform) {
    const id = await add('item', CUBE);
    await move(id, { scale: [2, 2, 0], ...transform });
    await paint(id, { color, colorIndex: 0 });
    return id;
  }
  const box = async () => (await shoot()).covered().box;
  const center = async (fields) => (await shoot(fields)).at(50, 50);
  return { ...studio, move, paint, shoot, addSquare, box, center };
}

describe("the remote-control example's screenshot", () => {
  test('is an opaque PNG of 854 by 480 with a mark, unless asked otherwise', async () => {
    const { run, shoot } = await start();
    const reply = await run('screenshot');
    const { width, height, size, channels, at } = decode(reply.data.image);
    expect([width, height, channels]).toEqual([854, 480, 3]);
    expect(reply).toEqual({
      data: { image: expect.any(String), width, height, format: 'png', transparency: false, size },
    });
    expect(at(824, 450)).toEqual([255, 255, 255]);
    expect((await shoot()).covered().area).toBe(0);
    expect((await shoot({ mark: true })).covered().box).toEqual([88, 88, 96, 96]);
    expect(await shoot({ width: 1, height: 1, mark: true })).toMatchObject({
      width: 1,
      height: 1,
      channels: 4,
    });
  });

  test('follows an object and its parents, in perspective', async () => {
    const { run, add, move, addSquare, box } = await start();
    const id = await addSquare(RED);
    expect(await box()).toEqual([40, 40, 60, 60]);
    await move(id, { pos: [2, 1, 0] });
    expect(await box()).toEqual([60, 30, 80, 50]);
    await move(id, { pos: [2, 1, 5] });
    expect(await box()).toEqual([55, 40, 65, 50]);
    await move(id, { pos: [0, 0, -6] });
    expect((await box())[0]).toBe(Infinity);

    const parentId = await add('folder');
    await move(id, { pos: [1, 0, 0] });
    await run('hierarchy', 'attach', { childId: id, parentId });
    await move(parentId, { pos: [-1, 0, 0], rot: [0, 0, 90], scale: [2, 1, 1] });
    expect(await box()).toEqual([30, 10, 50, 50]);
  });

  test('follows the active camera and its fov', async () => {
    const { run, add, move, shoot, addSquare, box } = await start();
    await addSquare(RED);
    expect((await shoot({ width: 200 })).covered().box).toEqual([90, 40, 110, 60]);
    await run('camera', 'setview', { pos: [1, 0, -5], fov: (Math.atan(0.5) * 360) / Math.PI });
    expect(await box()).toEqual([10, 30, 50, 70]);
    // Turned right and down, the camera has the square in its upper left.
    await run('camera', 'setview', { pos: [0, 0, -5], rot: [20, 20, 0], fov: 90 });
    expect(Math.max(...(await box()))).toBeLessThan(50);

    const cameraId = await add('camera');
    await move(cameraId, { pos: [1, 0, 5], rot: [0, 180, 0] });
    await run('camera', 'switch', { cameraId });
    expect(await box()).toEqual([50, 40, 70, 60]);
  });

  test.each([
    ['sphere', 0, [0, 0, 0], Math.PI / 4],
    ['cube', 1, [0, 0, 45], 1],
    ['cylinder', 2, [0, 0, 0], 1],
    ['cylinder from its end', 2, [90, 0, 0], Math.PI / 4],
    ['cone', 3, [0, 0, 0], 0.5],
    ['cone from its tip', 3, [-90, 0, 0], Math.PI / 4],
    ['cone from its base', 3, [90, 0, 0], Math.PI / 4],
  ])('draws the outline of a %s', async (_name, itemId, rot, area) => {
    const { run, add, move, shoot } = await start();
    await move(await add('item', { ...CUBE, itemId }), { rot });
    // So far away that there is no perspective, and one unit is 60 pixels.
    await run('camera', 'setview', { pos: [0, 0, -50 / 60 / Math.tan(Math.PI / 360)], fov: 1 });
    expect((await shoot()).covered().area / 3600).toBeCloseTo(area, 1);
  });

  test('draws a floor that reaches behind the camera', async () => {
    const { addSquare, box } = await start();
    await addSquare(RED, { pos: [0, -1, 0], scale: [100, 0, 10.5] });
    expect(await box()).toEqual([0, 55, 100, 100]);
  });

  test('puts the nearer surface in front, and blends through alpha', async () => {
    const { move, paint, shoot, addSquare, center } = await start();
    const red = await addSquare(RED, { rot: [0, 45, 0] });
    const blue = await addSquare(BLUE);
    const crossed = await shoot();
    const hue = (pixel) => pixel.slice(0, 3).map(Math.sign);
    expect([hue(crossed.at(45, 50)), hue(crossed.at(55, 50))]).toEqual([BLUE, RED]);

    await move(red, { pos: [0, 0, -1], rot: [0, 0, 0] });
    const [full] = await center();
    await paint(red, { alpha: 0.5 });
    const half = expect.closeTo(full / 2, -0.5);
    expect(await center()).toEqual([half, 0, half, 255]);
    await move(blue, { pos: [9, 0, 0] });
    await paint(red, { color: [1, 0, 0, 0.4] });
    expect(await center()).toEqual([full, 0, 0, 51]);
    await paint(red, { alpha: 0 });
    const opaque = await shoot({ transparency: false });
    expect(opaque.at(50, 50)).toEqual(opaque.at(0, 0));
  });

  test.each([
    ['second part', { group: 1, category: 0, itemId: 0 }, 1],
    ['pattern', { group: 0, category: 1, itemId: 1 }, 3],
    ['shade', CUBE, 6],
    ['glass', { group: 0, category: 1, itemId: 4 }, 7],
  ])("paints an item's %s by its colorIndex alone", async (_name, item, colorIndex) => {
    const { run, add, move, paint } = await start();
    const id = await add('item', item);
    await move(id, { scale: [3, 3, 3] });
    const image = async () => (await run('screenshot', undefined, { width: 64, height: 64 })).data.image;
    const before = await image();
    await paint(id, { color: RED, colorIndex: 5 });
    expect(await image()).toBe(before);
    await paint(id, { color: RED, colorIndex });
    expect(await image()).not.toBe(before);
  });

  test('hides an object with all that is below it', async () => {
    const { run, add, shoot } = await start();
    const [parentId, childId] = [await add('folder'), await add('character', { sex: 'male', path: 'a.png' })];
    await run('hierarchy', 'attach', { childId, parentId });
    await run('update', 'visibility', { id: parentId, visible: false });
    expect((await shoot()).covered().area).toBe(0);
    await run('update', 'visibility', { id: parentId, visible: true });
    expect((await shoot()).covered().area).toBeGreaterThan(20);
  });

  test('is lit by each kind of light', async () => {
    const { run, add, move, shoot, addSquare } = await start();
    await addSquare([0.5, 0.5, 0.5], { scale: [10, 10, 0] });
    const [unlit] = (await shoot()).at(50, 50);
    let id;
    /** What the light adds to the red at the center, and at 3 units from there. */
    async function gain(fields = { enable: true }) {
      await run('update', 'light', { id, ...fields });
      const { at } = await shoot();
      return [at(50, 50)[0] - unlit, at(80, 50)[0] - unlit];
    }
    const about = (value) => expect.closeTo(value, -0.6);

    id = await add('light', { lightId: 0 });
    expect(await gain()).toEqual([about(128), about(128)]);
    expect(await gain({ intensity: 0.5 })).toEqual([about(64), about(64)]);
    expect(await gain({ enable: false })).toEqual([0, 0]);
    expect(await gain({ enable: true, color: BLUE })).toEqual([0, 0]);
    await move(id, { rot: [0, 180, 0] });
    expect(await gain({ color: RED })).toEqual([0, 0]);

    id = await add('light', { lightId: 1 });
    await move(id, { pos: [0, 0, -2] });
    expect(await gain()).toEqual([about(82), about(28)]);
    expect(await gain({ range: 3 })).toEqual([about(14), 0]);
    await run('update', 'visibility', { id, visible: false });
    expect(await gain()).toEqual([0, 0]);

    id = await add('light', { lightId: 2 });
    await move(id, { pos: [0, 0, -2] });
    expect(await gain()).toEqual([about(82), 0]);
    expect(await gain({ spotAngle: 170 })).toEqual([about(82), about(28)]);
  });

  test('shows the commands sent before it, and none sent after', async () => {
    const { send, next, addSquare } = await start();
    const id = await addSquare(RED);
    const shot = { type: 'screenshot', width: SIZE, height: SIZE, transparency: true };
    for (const request of [shot, shot, { type: 'delete', id }, shot]) send(request);
    const replies = [await next(), await next(), await next(), await next()];
    expect(replies.map(({ data }) => data && decode(data.image).at(50, 50)[3])).toEqual([
      255,
      255,
      undefined,
      0,
    ]);
  });

  test('skips what is too large to compute', async () => {
    const { open, token, addSquare, box } = await start();
    await addSquare(RED);
    const id = await addSquare(BLUE);
    const { ask } = await open('/command');
    await ask({ type: 'handshake', token });
    await ask({ type: 'update', command: 'transform', id, scale: [1e308, 1e308, 1e308] });
    expect(await box()).toEqual([40, 40, 60, 60]);
  });

  test('refuses too much work, and answers other connections meanwhile', async () => {
    const { open, send, next, addSquare } = await start();
    await addSquare(RED, { scale: [99, 99, 0] });
    for (let count = 0; count < 500; count++) send({ type: 'add', command: 'light', lightId: 0 });
    for (let count = 0; count < 500; count++) await next();
    const other = await open('/ws');
    let reply;
    send({ type: 'screenshot' });
    next().then((value) => {
      reply = value;
    });
    let answered = 0;
    for (; reply === undefined; answered++) await other.ask({ type: 'ping' });
    expect(reply).toEqual({ type: 'error', message: expect.stringContaining('too much work') });
    expect(answered).toBeGreaterThan(20);
  });
});
