import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { newFile, startStorables } from '../../examples/storables-client.js';
import { startAddress } from '../support/broker.js';
import { useBrowser } from '../support/browser.js';
import { MARKUP, shows } from './support.js';

const { openPage } = useBrowser();

async function openTab(url, contextOptions) {
  const page = await openPage(url, contextOptions);
  await shows(page, '.live', 'Live');
  return page;
}

const press = (page, name, row, text) =>
  page.locator(`#${name} tbody tr`).nth(row).getByRole('button', { name: text }).click();
const field = (page, name) => page.locator(`[name=${name}]`);
const expectCells = (page, selector, texts) =>
  expect.poll(() => page.locator(selector).allTextContents(), { timeout: 30_000 }).toEqual(texts);

async function save(page) {
  await page.locator('#save').click();
  await page.locator('#editor').waitFor({ state: 'hidden' });
}

describe('the storables page', () => {
  test('shows the edits of one tab in both, and a refusal where it was made', async () => {
    const { url, call } = await startStorables(newFile());
    const tabs = await Promise.all([openTab(url, { timezoneId: 'Asia/Kolkata' }), openTab(url)]);
    const [one, two] = tabs;

    await one.getByRole('button', { name: 'Add user' }).click();
    await field(one, 'type').selectOption('contractor');
    const typed = {
      name: 'Cy',
      email: 'ada@example.com',
      hourlyRate: '12.5',
      birthday: '2000-02-29',
      startsAt: '07:15',
    };
    for (const [name, text] of Object.entries({ ...typed, reviewedAt: '2025-01-01T05:30' }))
      await field(one, name).fill(text);
    await field(one, 'teamId').selectOption('Design');
    await field(one, 'skillIds').selectOption(['SQL', 'Drawing']);
    await one.locator('#save').click();
    await shows(one, '#form-error', 'Another User has the email ada@example.com');
    await field(one, 'email').fill('');
    await save(one);
    const stored = { ...typed, email: null, hourlyRate: 12.5, reviewedAt: '2025-01-01T00:00:00.000Z' };
    expect(await call('/User/3')).toMatchObject(stored);
    await expectCells(two, '#Skill .userIds', ['Ada Byron, Cy', 'Ada Byron, Bob Hale, Cy']);

    // Both edit one record at once, and each keeps the other's field.
    for (const tab of tabs) await press(tab, 'User', 2, 'Edit');
    expect(await field(one, 'reviewedAt').inputValue()).toBe('2025-01-01T05:30');
    await field(one, 'teamId').selectOption('Engines');
    await field(two, 'name').fill('Di');
    for (const tab of tabs) await save(tab);
    for (const tab of tabs) await expectCells(tab, '#Team .memberIds', ['Ada Byron, Di', 'Bob Hale']);

    await press(two, 'Team', 0, 'Delete');
    await shows(two, '#error', 'Team 1 still has members');
    await press(two, 'User', 2, 'Delete');
    await expectCells(one, '#User .name', ['Ada Byron', 'Bob Hale']);
    await expectCells(one, '#Team .memberIds', ['Ada Byron', 'Bob Hale']);
  });

  test('shows markup as text, and only ever saves an upload', async () => {
    const { url } = await startStorables(newFile());
    const page = await openTab(url, { viewport: { width: 360, height: 700 } });
    const upload = (buffer) =>
      field(page, 'handbook').setInputFiles({ name: '<b>.html', mimeType: 'text/html', buffer });
    await press(page, 'Team', 1, 'Edit');
    await field(page, 'name').fill('<b>bold</b><img src=x>');
    await upload(Buffer.alloc(256 * 1024 + 1));
    await page.locator('#save').click();
    await shows(page, '#form-error', 'at most 256 KiB');
    const content = Buffer.concat([Buffer.from(MARKUP), Buffer.from([0, 128, 255])]);
    await upload(content);
    await save(page);
    await expectCells(page, '#User .teamId', ['Engines', '<b>bold</b><img src=x>']);

    await page.evaluate(() => {
      const create = URL.createObjectURL;
      URL.createObjectURL = (blob) => create(Object.assign(globalThis, { blob }).blob);
    });
    const [download] = await Promise.all([page.waitForEvent('download'), press(page, 'Team', 1, '<b>.html')]);
    expect(readFileSync(await download.path())).toEqual(content);
    expect(await page.evaluate(() => globalThis.blob.type)).toBe('application/octet-stream');
    await press(page, 'User', 0, 'Edit');
    expect(await page.locator('img, b').count()).toBe(0);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  });

  test('resumes after a break, and loads again after a restart', async () => {
    const file = newFile();
    const first = await startStorables(file);
    const relay = await startAddress(first);
    const page = await openPage();
    let loads = 0;
    page.on('websocket', (socket) =>
      socket.on('framesent', ({ payload }) => {
        if (JSON.parse(payload).method === '/Team') loads++;
      }),
    );
    await page.goto(`http://127.0.0.1:${relay.port}/`);
    await shows(page, '.live', 'Live');

    /** The page has no connection while `work` runs, and then reaches the server that it returns. */
    async function whileAway(work) {
      const cut = () => relay.sockets.splice(0).map((socket) => socket.destroy());
      relay.target = undefined;
      cut();
      await shows(page, '#status', 'Reconnecting');
      relay.target = await work();
      cut();
      await shows(page, '.live', 'Live');
    }

    await whileAway(async () => {
      await first.call('/User/1/Update', { teamId: 2 });
      await first.call('/Team/1/Delete');
      return first;
    });
    await expectCells(page, '#Team .memberIds', ['Ada Byron, Bob Hale']);
    expect(loads).toBe(1);

    await whileAway(async () => {
      await first.call('/Laptop/1/Delete');
      // More than the page loads with one call.
      await first.call(
        '/Skill/CreateMany',
        Array.from({ length: 500 }, (_, index) => ({ name: `S${index}` })),
      );
      first.child.kill('SIGKILL');
      await first.exited;
      return startStorables(file);
    });
    await shows(page, '#Skill .name', 'S499');
    await expectCells(page, '#Laptop .serial', []);
    await expect.poll(() => loads, { timeout: 30_000 }).toBe(2);
  });
});
