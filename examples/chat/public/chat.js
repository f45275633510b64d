import { RpcClient } from 'finwire/rpc';
import { byId, showGap, showMessage, showNotice, showPeople, showRoom, showStatus } from './view.js';

/** The secret behind this page's id and inbox. */
const key = crypto.randomUUID();
let client;
let me;
let people = [];

function onPresence({ type, members, member }) {
  if (type === 'members') {
    people = members;
    showStatus('Connected', true);
  } else {
    people = type === 'join' ? [...people, member] : people.filter(({ id }) => id !== member.id);
    showNotice(member.name, type === 'join' ? ' joined' : ' left');
  }
  showPeople(people, me);
}

/** Resolves when it has begun. After a break, the client resumes it behind the last event. */
function follow(name) {
  const events = client.subscribe('channels.follow', { name });
  async function show() {
    for await (const event of events) {
      if (event.type === 'message') showMessage(event.data, me, people);
      else if (event.type === 'gap') showGap();
      else if (name.startsWith('room:')) onPresence(event);
    }
  }
  show().catch(onFailure);
  return events.ready;
}

async function join(room, name) {
  client?.close();
  showRoom(room);
  const url = `${location.origin.replace('http', 'ws')}/rooms/${room}?${new URLSearchParams({ name, key })}`;
  client = await RpcClient.connect(url, { reconnect: { onRetry: () => showStatus('Reconnecting…', false) } });
  me = await client.call('whoami');
  // The room comes last, so that whoever sees this person there can write to the inbox.
  await Promise.all([follow(`inbox:${me.id}`), follow('everyone')]);
  await follow(`room:${room}`);
}

function onFailure() {
  client?.close();
  showStatus('Offline. Join again', false);
}

byId('join').addEventListener('submit', async (event) => {
  event.preventDefault();
  const room = byId('room').value.toLowerCase();
  history.replaceState(null, '', `#${room}`);
  byId('door').close();
  byId('text').focus();
  byId('change').disabled = true;
  await join(room, byId('name').value).catch(onFailure);
  byId('change').disabled = false;
});

byId('compose').addEventListener('submit', (event) => {
  event.preventDefault();
  const [to, text] = [byId('to').value, byId('text').value.trim()];
  byId('text').value = '';
  byId('text').focus();
  if (text) client.call('say', { to, text }).catch(() => showNotice('This may not have been sent: ', text));
});

byId('change').addEventListener('click', () => {
  byId('door').showModal();
  if (client) byId('room').select();
});

if (location.hash) byId('room').value = location.hash.slice(1);
byId('door').showModal();
