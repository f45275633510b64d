import { describe, expect, test } from 'vitest';
import { joinChat } from '../../examples/chat-client.js';
import { startExample } from '../../examples/support.js';
import { startAddress } from '../support/broker.js';
import { useBrowser } from '../support/browser.js';
import { startRedis } from '../support/redis.js';
import { enter, MARKUP, shows } from './support.js';

const { openPage } = useBrowser();

async function join(url, name, contextOptions) {
  const page = await openPage(url, contextOptions);
  await enter(page, name);
  await shows(page, '.online', 'Connected');
  return page;
}

/** Moves the choice of who gets the message, by keyboard. */
async function choose(page, key) {
  for (const step of ['Shift+Tab', key, 'Tab']) await page.keyboard.press(step);
}

const messagesOn = (page) => page.locator('.text').allTextContents();

describe('the chat page', () => {
  test('sends to a room, to one person and to all rooms, by keyboard alone', async () => {
    const { url } = await startExample('chat');
    const neighbour = await join(url, 'neighbour');
    const friend = await join(url, 'friend');
    const outsider = await join(`${url}#other`, 'outsider');
    const sender = await join(url, 'sender');
    await enter(sender, 'room');
    await choose(sender, 'End');
    await enter(sender, 'direct');
    await choose(sender, 'Home');
    await choose(sender, 'ArrowDown');
    await shows(friend, '.direct', 'private, to you');
    await enter(sender, 'everyone');
    for (const page of [neighbour, friend, outsider]) await shows(page, '.text', 'everyone');
    expect(await messagesOn(friend)).toEqual(['room', 'direct', 'everyone']);
    expect(await messagesOn(neighbour)).toEqual(['room', 'everyone']);
    expect(await messagesOn(outsider)).toEqual(['everyone']);

    for (const key of ['Shift+Tab', 'Shift+Tab', 'Shift+Tab', 'Enter']) await sender.keyboard.press(key);
    await enter(sender, 'Other');
    await shows(outsider, '#people', 'sender');
    await shows(friend, '.notice', 'sender left');
  });

  test('shows markup as text, and long words within a phone', async () => {
    const { url } = await startExample('chat');
    const reader = await join(url, 'reader', { viewport: { width: 320, height: 600 } });
    const text = MARKUP + 'w'.repeat(500);
    await enter(await join(url, '<b>name</b>'), text);
    await shows(reader, 'article .name', '<b>name</b>');
    expect(await messagesOn(reader)).toEqual([text]);
    expect(await reader.locator('img, b').count()).toBe(0);
    expect(await reader.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
  });

  test('keeps a private draft from the room when its reader leaves', async () => {
    const { url } = await startExample('chat');
    const friend = await join(url, 'friend');
    const sender = await join(url, 'sender');
    await choose(sender, 'End');
    await friend.close();
    await shows(sender, '.notice', 'friend left');
    await enter(sender, 'secret');
    await shows(sender, '.direct', /not here now.*secret/);
    expect(await messagesOn(sender)).toEqual(['secret']);
  });

  test('comes back from offline at once, with every message once and in order', async () => {
    const chat = await startExample('chat');
    const speakers = [await joinChat(chat, 'lobby', 'ann'), await joinChat(chat, 'lobby', 'bob')];
    const [ann, bob] = speakers;
    const relay = await startAddress(chat);
    const page = await openPage();
    await page.clock.install();
    await page.goto(`http://127.0.0.1:${relay.port}/`);
    await enter(page, 'traveller');
    await shows(page, '.online', 'Connected');
    const { member } = await bob.room.next('join');
    await ann.say('room', 'before');
    await shows(page, '.text', 'before');

    // With its timers stopped, only the `online` event can make the page dial again.
    await page.clock.pauseAt((await page.evaluate(() => Date.now())) + 5000);
    await page.context().setOffline(true);
    // Offline mode need not end a WebSocket that is open.
    for (const socket of relay.sockets.splice(0)) socket.destroy();
    await shows(page, '#status', 'Reconnecting');
    expect(await page.locator('#send').isDisabled()).toBe(true);
    expect((await bob.room.next('leave')).member).toEqual(member);

    const said = { room: ['before'], everyone: [], direct: [] };
    async function sayToAll(round) {
      for (const [kind, texts] of Object.entries(said)) {
        texts.push(`${kind} ${round}`);
        await speakers[round % 2].say(kind === 'direct' ? member.id : kind, texts.at(-1));
      }
    }
    for (let round = 0; round < 8; round++) await sayToAll(round);
    expect([relay.sockets.length, await messagesOn(page)]).toEqual([0, ['before']]);

    await page.context().setOffline(false);
    await expect.poll(() => relay.sockets.length, { timeout: 10_000 }).toBe(1);
    await page.clock.resume();
    await shows(page, '.online', 'Connected');
    await sayToAll(8);
    for (const [kind, texts] of Object.entries(said)) {
      await shows(page, '.text', texts.at(-1));
      expect(await page.locator(`.${kind} .text`).allTextContents()).toEqual(texts);
    }
    expect(await page.locator('.notice').allTextContents()).toEqual([]);
    expect(await page.locator('#people li').count()).toBe(3);
  });

  test('says so if the server is away when it joins', async () => {
    const { url, child, exited } = await startExample('chat');
    const page = await openPage(url);
    child.kill('SIGKILL');
    await exited;
    await enter(page, 'late');
    await shows(page, '#status', 'Join again');
    expect(await page.locator('#change').isEnabled()).toBe(true);
  });

  test('comes back after a restart, with its draft and a notice of the gap', async () => {
    const { url, port, child, exited } = await startExample('chat');
    const page = await join(url, 'patient');
    child.kill('SIGKILL');
    await exited;
    await shows(page, '#status', 'Reconnecting');
    await enter(page, 'draft');
    await startExample('chat', '--port', port);
    await shows(page, '.online', 'Connected');
    await page.keyboard.press('Enter');
    await shows(page, '.text', 'draft');
    expect(await page.locator('#people li').count()).toBe(1);
    expect(await page.locator('.notice').allTextContents()).toEqual(['You may have missed messages here']);
  });

  test('on two nodes, loses nothing with a killed node, and shows what Redis lost', async () => {
    const redis = await startRedis();
    const [one, two] = await Promise.all([1, 2].map(() => startExample('chat', '--redis', redis.url)));
    const relay = await startAddress(two);
    const far = await join(`http://127.0.0.1:${relay.port}/`, 'far');
    const near = await join(one.url, 'near');
    await enter(near, 'across');
    await shows(far, '.text', 'across');

    two.child.kill('SIGKILL');
    await shows(far, '#status', 'Reconnecting');
    await enter(near, 'meanwhile');
    await choose(near, 'End');
    await enter(near, 'private');
    await shows(near, '.notice', 'far left');
    // As a load balancer would.
    relay.target = one;
    await shows(near, '.notice', 'far joined');
    for (const text of ['meanwhile', 'private']) await shows(far, '.text', text);
    expect((await messagesOn(far)).sort()).toEqual(['across', 'meanwhile', 'private']);
    expect(await far.locator('.notice', { hasText: 'missed' }).count()).toBe(0);

    await redis.kill();
    await enter(near, 'lost');
    await shows(near, '.notice', /may not have been sent.*lost/);
    await redis.restart();
    for (const page of [near, far]) await shows(page, '.notice', 'may have missed');
    await enter(far, 'again');
    await shows(near, '.text', 'again');
    await shows(near, '#people', 'far');
  });
});
