// The tables change only through the channels, also for this tab's own writes.
import { RpcClient } from 'finwire/rpc';
import { COLUMNS } from './columns.js';
import { byId } from './dom.js';
import { describeError, openEditor } from './editor.js';
import { download } from './files.js';
import { keepLive } from './live-records.js';
import { createTable } from './table.js';

const NAMES = Object.keys(COLUMNS);
const records = Object.fromEntries(NAMES.map((name) => [name, new Map()]));
const loading = new Set(NAMES);
let client;
/** Empty while there is a connection. */
let trouble = '';

// Each resource has its own channel, so a link may arrive before the record that it leads to.
const nameOf = (name, id) => records[name].get(id)?.[COLUMNS[name][0].field] ?? `#${id}`;
const choicesOf = (name) => [...records[name].keys()].map((id) => [id, nameOf(name, id)]);

function showStatus(newTrouble = trouble) {
  trouble = newTrouble;
  const text = trouble || (loading.size > 0 ? 'Loading…' : 'Live');
  Object.assign(byId('status'), { textContent: text, className: text === 'Live' ? 'live' : '' });
}

function showError(error) {
  byId('error').textContent = error ? describeError(error) : '';
}

function call(method, params) {
  showError();
  return client.call(method, params);
}

function addTable(name) {
  const columns = COLUMNS[name];
  const table = createTable(name, columns, {
    nameOf,
    onDelete: (id) => call(`/${name}/${id}/Delete`).catch(showError),
    onDownload: (id) => call(`/${name}/${id}/Handbook`).then(download, showError),
    onEdit: (id) =>
      openEditor({
        title: `${id ? 'Edit' : 'Add'} ${name.toLowerCase()}`,
        columns,
        record: records[name].get(id),
        choicesOf,
        save: (fields) => call(id ? `/${name}/${id}/Update` : `/${name}/Create`, fields),
      }),
  });
  byId('tables').append(table.section);
  return () => table.draw(records[name]);
}

try {
  client = await RpcClient.connect(`${location.origin.replace('http', 'ws')}/rpc`, {
    reconnect: { onRetry: () => showStatus('Reconnecting…'), onReconnect: () => showStatus('') },
  });
  const drawers = NAMES.map(addTable);
  const follow = (name) =>
    keepLive(client, `/${name}`, records[name], (isCurrent) => {
      if (isCurrent) loading.delete(name);
      else loading.add(name);
      // All of them, as each shows names from the others.
      for (const draw of drawers) draw();
      showStatus();
    });
  await Promise.all(NAMES.map(follow));
} catch (error) {
  console.error(error);
}
client?.close();
showStatus('Offline. Reload the page');
