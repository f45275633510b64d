import { describe, expect, test } from 'vitest';
import { CUBE, startStudio } from './studio-client.js';

const AT_REST = { pos: [0, 0, 0], rot: [0, 0, 0], scale: [1, 1, 1] };
const outline = (nodes) =>
  nodes.map(({ objectInfo: { id }, children }) => (children.length > 0 ? { [id]: outline(children) } : id));

describe("the remote-control example's /ws", () => {
  test("answers a ping with its message and the server's time", async () => {
    const { ask } = await startStudio();
    const before = Date.now();
    const pong = await ask({ type: 'ping', message: 'hi', timestamp: 5 });
    expect(pong).toEqual({ type: 'pong', message: 'hi', timestamp: expect.any(Number) });
    expect(pong.timestamp).toBeGreaterThanOrEqual(before);
    expect(await ask({ type: 'ping', timestamp: '5' })).toMatchObject({ type: 'pong', message: 'pong' });
  });

  test('lists a catalog whose counts agree, and whose every item can be added', async () => {
    const { run, add, ask } = await startStudio();
    const name = expect.any(String);
    const groups = await run('item', 'list-groups');
    const group = (id) => ({ id, name, categoryCount: 2 });
    expect(groups).toEqual({ command: 'list-groups', data: [group(0), group(1)] });
    for (const { id: groupId } of groups.data) {
      const listed = await run('item', 'list-group', { groupId });
      const categories = [0, 1].map((id) => ({ id, name, itemCount: expect.any(Number) }));
      expect(listed).toEqual({ command: 'list-group', groupId, data: { id: groupId, name, categories } });
      for (const { id: categoryId, itemCount } of listed.data.categories) {
        const category = await run('item', 'list-category', { groupId, categoryId });
        const properties = expect.objectContaining({ isScale: true, colorSlots: expect.any(Number) });
        const items = Array.from({ length: itemCount }, (_, id) => ({ id, name, properties }));
        const data = { id: categoryId, name, groupId, items };
        expect(category).toEqual({ command: 'list-category', groupId, categoryId, data });
        for (const item of category.data.items) {
          const itemDetail = { group: groupId, category: categoryId, itemId: item.id };
          const tree = await ask({ type: 'tree', id: await add('item', itemDetail) });
          expect(tree).toMatchObject([{ name: item.name, objectInfo: { itemDetail } }]);
        }
      }
    }
  });

  test('adds each kind of object, and lists them in a bare array', async () => {
    const { ask, run, add } = await startStudio();
    expect(await ask({ type: 'tree' })).toEqual([]);
    expect(await run('add', 'item', CUBE)).toEqual({ objectId: 1 });
    await add('light', { lightId: 2 });
    await add('character', { sex: 'female', path: 'C:\\no such folder\\Ada.png' });
    await add('folder', { name: '星' });
    await add('folder', { name: '' });
    await add('camera');
    expect(await run('update', 'transform', { id: 1, pos: [1, 2, 3], rot: [0, 90, 0] })).toEqual({});
    await run('update', 'transform', { id: 1, scale: [2, 2, 2] });
    const node = (id, name, type, more) => ({
      name,
      objectInfo: { id, type, transform: AT_REST, ...more },
      children: [],
    });
    expect(await ask({ type: 'tree' })).toEqual([
      node(1, 'Cube', 'OCIItem', {
        itemDetail: CUBE,
        transform: { pos: [1, 2, 3], rot: [0, 90, 0], scale: [2, 2, 2] },
      }),
      node(2, 'Spot light', 'OCILight'),
      node(3, 'Ada', 'OCIChar'),
      node(4, '星', 'OCIFolder'),
      node(5, 'Folder', 'OCIFolder'),
      node(6, 'Camera', 'OCICamera'),
    ]);
  });

  test('attaches, detaches, deletes, and lists from any object to any depth', async () => {
    const { ask, run, add } = await startStudio();
    const tree = async (fields) => outline(await ask({ type: 'tree', ...fields }));
    for (let count = 0; count < 4; count++) await add('folder');
    expect(await run('hierarchy', 'attach', { childId: 2, parentId: 1 })).toEqual({});
    await run('hierarchy', 'attach', { childId: 3, parentId: 2 });
    expect(await tree({ id: null, depth: null })).toEqual([{ 1: [{ 2: [3] }] }, 4]);
    expect(await tree({ depth: 1 })).toEqual([1, 4]);
    expect(await tree({ depth: 2 })).toEqual([{ 1: [2] }, 4]);
    expect(await tree({ id: 2 })).toEqual([{ 2: [3] }]);
    expect(await tree({ id: 2, depth: 1 })).toEqual([2]);
    expect(await run('hierarchy', 'detach', { childId: 2 })).toEqual({});
    expect(await tree()).toEqual([1, 4, { 2: [3] }]);
    expect(await run('delete', undefined, { id: 2 })).toEqual({});
    expect(await tree()).toEqual([1, 4]);
  });

  test('views from the free camera, or from a camera object until that is deleted', async () => {
    const { run, add } = await startStudio();
    const view = () => run('camera', 'getview');
    expect(await run('camera', 'setview', { pos: [1, 2, 3], rot: [10, 20, 30], fov: 50 })).toEqual({});
    await run('camera', 'setview', { pos: [4, 5, 6], fov: 0 });
    const free = { pos: [4, 5, 6], rot: [10, 20, 30], fov: 50, mode: 'free', activeCameraId: null };
    expect(await view()).toEqual(free);

    const [rig, cameraId] = [await add('folder'), await add('camera', { name: 'Main' })];
    await run('update', 'transform', { id: cameraId, pos: [0, 1, 1], rot: [15, 270, 5] });
    expect(await run('camera', 'switch', { cameraId })).toEqual({});
    const active = { fov: 50, mode: 'object', activeCameraId: cameraId };
    expect(await view()).toEqual({ ...active, pos: [0, 1, 1], rot: [15, 270, 5] });
    await run('update', 'transform', { id: rig, rot: [0, 180, 0], scale: [2, 2, 2] });
    await run('hierarchy', 'attach', { childId: cameraId, parentId: rig });
    expect(await view()).toEqual({ ...active, pos: [0, 2, -2], rot: [15, 90, 5] });
    await run('update', 'transform', { id: cameraId, rot: [90, -150, 0] });
    expect((await view()).rot).toEqual([90, 30, 0]);

    expect(await run('camera', 'free')).toEqual({});
    expect(await view()).toEqual(free);
    await run('camera', 'switch', { cameraId });
    await run('delete', undefined, { id: rig });
    expect(await view()).toEqual(free);
  });

  test("ignores letter case, nulls and other commands' fields", async () => {
    const { ask, run } = await startStudio();
    expect(await ask({ Type: 'ADD', Command: 'Light', LightId: 1, name: null, itemId: 0 })).toHaveProperty(
      'objectId',
      1,
    );
    await run('update', 'transform', { ID: 1, Pos: [1, 1, 1], rot: null, colorIndex: 0 });
    await run('add', 'character', { sex: 'Male', path: 'a' });
    expect(await ask({ type: 'Tree', command: 'any', Id: 1 })).toMatchObject([
      { name: 'Point light', objectInfo: { transform: { ...AT_REST, pos: [1, 1, 1] } } },
    ]);
  });

  test('names the fault in a bad request, and changes nothing', async () => {
    const { connection, next, ask, run, add } = await startStudio();
    const [item, light] = [await add('item', CUBE), await add('light', { lightId: 0 })];
    await run('hierarchy', 'attach', { childId: light, parentId: item });
    const state = async () => [
      await ask({ type: 'tree' }),
      await run('camera', 'getview'),
      await run('screenshot', undefined, { width: 32, height: 32 }),
    ];
    const before = await state();
    const of = (type, command) => (fields) => ({ type, command, ...fields });
    const [color, lamp] = [of('update', 'color'), of('update', 'light')];
    const red = [1, 0, 0];
    for (const [request, fault] of [
      ['{"type":', 'Parse error'],
      ['null', 'must be an object with a type'],
      [[], 'must be an object with a type'],
      [`{"type":"tree","a":${'['.repeat(8000)}${']'.repeat(8000)}}`, 'maxDepth'],
      [{ type: 'handshake' }, 'The type must be one of ping, tree, item'],
      [{ type: 'camera' }, 'The command of camera must be one of setview, switch, free, getview'],
      [{ type: 'ping', message: 1 }, 'message: must be a text'],
      [{ type: 'tree', id: 0 }, 'There is no object 0'],
      [{ type: 'tree', depth: -1 }, 'depth: must be'],
      [of('item', 'list-group')({}), 'groupId: is missing'],
      [of('item', 'list-group')({ groupId: 2 }), 'There is no group 2'],
      [of('item', 'list-category')({ groupId: 0, categoryId: 2 }), 'There is no category 2'],
      [of('add', 'item')({ ...CUBE, itemId: 99 }), 'There is no item 99'],
      [of('add', 'light')({ lightId: 3 }), 'lightId: must be a whole number from 0 to 2'],
      [of('add', 'character')({ sex: 'x', path: 'a' }), 'sex: must be "female" or "male"'],
      [of('add', 'character')({ sex: 'male', path: '' }), 'path: must be'],
      [of('add', 'folder')({ name: 'a'.repeat(65) }), 'name: must be'],
      [of('update', 'transform')({ id: item, position: red }), 'Give at least one of pos, rot, scale'],
      [of('update', 'transform')({ id: item, pos: red, rot: [1, 2] }), 'rot: must be a list of 3'],
      [of('update', 'transform')({ id: 0, pos: red }), 'There is no object 0'],
      [of('update', 'visibility')({ id: item, visible: null }), 'visible: is missing'],
      [color({ id: light, color: red }), 'Object 2 is an OCILight, not an OCIItem'],
      [color({ id: item, color: [255, 0, 0] }), 'color: must be a list of 3 or 4, each a number from 0 to 1'],
      [color({ id: item, color: red, colorIndex: 8 }), 'colorIndex: must be'],
      [color({ id: item, colorIndex: 0 }), 'Give at least one of color, alpha'],
      ['{"type":"update","command":"color","id":1,"color":[1,0,0],"alpha":1e999}', 'alpha: must be'],
      [lamp({ id: item, enable: false }), 'not an OCILight'],
      [lamp({ id: light }), 'Give at least one of'],
      [lamp({ id: light, color: red, intensity: 2.1 }), 'intensity: must be a number from 0.1 to 2'],
      [lamp({ id: light, range: 0 }), 'range: must be'],
      [lamp({ id: light, spotAngle: 180 }), 'spotAngle: must be'],
      [of('hierarchy', 'attach')({ childId: item, parentId: light }), 'cannot go below itself'],
      [of('hierarchy', 'attach')({ childId: light, parentId: 9 }), 'There is no object 9'],
      [of('hierarchy', 'detach')({ childId: 9 }), 'There is no object 9'],
      [{ type: 'delete', id: '1' }, 'id: must be a whole number'],
      [of('camera', 'setview')({ pos: red, fov: 180 }), 'fov: must be'],
      [of('camera', 'switch')({ cameraId: item }), 'not an OCICamera'],
      [{ type: 'screenshot', width: 0 }, 'width: must be a whole number from 1 to 4096'],
      [{ type: 'screenshot', width: 4096, height: 4096 }, '3840 by 2160'],
    ]) {
      connection.send(typeof request === 'string' ? request : JSON.stringify(request));
      expect(await next()).toEqual({ type: 'error', message: expect.stringContaining(fault) });
    }
    expect(await state()).toEqual(before);
  });

  test('answers a burst in order, until the scene is full', async () => {
    const { send, next } = await startStudio();
    for (let count = 0; count < 1000; count++) send({ type: 'add', command: 'folder' });
    for (let id = 1; id < 1000; id++) expect((await next()).objectId).toBe(id);
    expect(await next()).toEqual({ type: 'error', message: 'The scene is full: it has 1000 nodes' });
  });

  test('shares its scene with the sessions, tells only them of changes, and is told of none', async () => {
    const { open, token, ask, run, add } = await startStudio();
    const [session, rpc, stranger, other] = await Promise.all(
      ['/command', '/rpc', '/command', '/ws'].map((path) => open(path)),
    );
    await session.ask({ type: 'handshake', token });
    const { node: desk } = await session.ask({ type: 'add', name: 'desk' });
    await rpc.ask({ jsonrpc: '2.0', id: 1, method: 'handshake', params: { token } });
    expect(await ask({ type: 'tree' })).toMatchObject([
      { name: 'desk', objectInfo: { id: 1, type: 'OCIFolder' } },
    ]);

    const id = await add('item', CUBE);
    const node = { ...desk, id, name: 'Cube' };
    expect(await session.next()).toEqual({ type: 'add', node });
    expect(await rpc.next()).toEqual({ jsonrpc: '2.0', method: 'add', params: { node } });
    const [light, cameraId] = [await add('light', { lightId: 0 }), await add('camera')];
    await session.next();
    await session.next();
    const moved = { ...node, position: [1, 2, 3] };
    for (const [type, command, fields, heard = { type, command, ...fields }] of [
      ['update', 'transform', { id, pos: [1, 2, 3] }, { type: 'update', command: 'transform', node: moved }],
      [
        'hierarchy',
        'attach',
        { childId: id, parentId: 1 },
        { type: 'attach', node: { ...moved, parent: 1 } },
      ],
      ['hierarchy', 'detach', { childId: id }, { type: 'detach', node: moved }],
      ['update', 'color', { id, color: [1, 0, 0], colorIndex: 1, alpha: 0.5 }],
      ['update', 'visibility', { id, visible: false }],
      ['update', 'light', { id: light, range: 5 }],
      ['camera', 'setview', { pos: [1, 1, 1], rot: [2, 2, 2], fov: 40 }],
      ['camera', 'switch', { cameraId }],
      ['camera', 'free', {}],
      ['delete', undefined, { id }, { type: 'delete', deleted: [id] }],
    ]) {
      expect(await run(type, command, fields)).toEqual({});
      expect(await session.next()).toEqual(heard);
    }
    // A broadcast would come ahead of these replies.
    expect((await stranger.ask({ type: 'ping' })).message).toBe('Authentication required');
    expect((await other.ask({ type: 'ping' })).type).toBe('pong');
  });

  test("refuses every page, and admits a program whose Origin is the server's address", async () => {
    const { open, port } = await startStudio();
    const own = `http://127.0.0.1:${port}`;
    for (const headers of [
      { Origin: 'https://example.com' },
      { Origin: 'null' },
      { Origin: 'http://127.0.0.1:1' },
      { Origin: own, 'User-Agent': 'Mozilla/5.0' },
      { Origin: `http://rebound.example:${port}`, Host: `rebound.example:${port}` },
    ]) {
      await expect(open('/ws', { headers })).rejects.toMatchObject({ status: 403 });
    }
    expect(await (await open('/ws', { headers: { Origin: own } })).ask({ type: 'tree' })).toEqual([]);
  });
});
