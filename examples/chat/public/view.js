// Draws the chat. What users wrote goes in as text nodes, never as HTML.
const MAX_LINES = 500;

export const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

/** Names are not unique, so a part of the id tells namesakes apart. */
const tagOf = (person) => `#${person.id.slice(0, 4)}`;
const nameOf = (person) => [element('bdi', 'name', person.name), ' ', element('small', '', tagOf(person))];

function addLine(line, mustScroll = false) {
  const log = byId('log');
  const isAtEnd = log.scrollHeight - log.scrollTop - log.clientHeight < 40;
  log.append(line);
  if (log.children.length > MAX_LINES) log.firstChild.remove();
  if (isAtEnd || mustScroll) log.scrollTop = log.scrollHeight;
}

export function showNotice(...parts) {
  addLine(element('p', 'notice', ...parts.map((part) => element('bdi', '', part))));
}

/** A restart makes a gap in each of the three channels, and one notice is enough. */
export function showGap() {
  const text = 'You may have missed messages here';
  if (byId('log').lastChild?.textContent !== text) showNotice(text);
}

function audienceOf(to, me, people) {
  if (to === 'everyone') return 'to all rooms';
  if (to === me.id) return 'private, to you';
  return `private, to ${people.find(({ id }) => id === to)?.name ?? 'someone who is not here now'}`;
}

export function showMessage({ from, to, text }, me, people) {
  const type = to === 'room' || to === 'everyone' ? to : 'direct';
  const isMine = from.id === me.id;
  const time = new Date().toLocaleTimeString([], { timeStyle: 'short' });
  const heading = element('div', 'heading', ...nameOf(from), element('time', '', time));
  if (to !== 'room') heading.append(element('bdi', 'audience', audienceOf(to, me, people)));
  const body = Object.assign(element('p', 'text', text), { dir: 'auto' });
  addLine(element('article', isMine ? `${type} mine` : type, heading, body), isMine);
}

export function showStatus(text, isOnline) {
  Object.assign(byId('status'), { textContent: text, className: isOnline ? 'online' : '' });
  byId('send').disabled = !isOnline;
}

export function showPeople(people, me) {
  const rows = people.map((person) => element('li', person.id === me.id ? 'me' : '', ...nameOf(person)));
  byId('people').replaceChildren(...rows);

  const select = byId('to');
  const [chosen] = select.selectedOptions;
  const options = [new Option('This room', 'room'), new Option('All rooms', 'everyone')];
  for (const person of people) {
    if (person.id !== me.id) options.push(new Option(`${person.name} ${tagOf(person)}`, person.id));
  }
  // Someone who has left stays chosen, or a private draft would go to the whole room.
  if (chosen && !options.some(({ value }) => value === chosen.value)) options.push(chosen);
  select.replaceChildren(...options);
  select.value = chosen?.value ?? 'room';
}

export function showRoom(room) {
  byId('title').textContent = `# ${room}`;
  document.title = `${room} · finwire chat`;
  byId('log').replaceChildren();
  showPeople([]);
  showStatus('Connecting…', false);
}
