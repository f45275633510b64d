// Draws one resource. Only cells that changed are touched, so the focus and a selection stay.
import { button, element } from './dom.js';

function textOf({ input, to }, value, nameOf) {
  if (value === null || value === undefined) return '';
  if (to)
    return [value]
      .flat()
      .map((id) => nameOf(to, id))
      .join(', ');
  if (input === 'checkbox') return value ? 'yes' : 'no';
  if (input === 'file') return `${value.name} (${value.size} bytes)`;
  if (input === 'datetime-local')
    return new Date(value).toLocaleString([], { dateStyle: 'medium', timeStyle: 'short' });
  return String(value);
}

function swatch(color) {
  const node = element('span', { className: 'swatch' });
  node.style.backgroundColor = color;
  return node;
}

/** Returns the section, and a function that draws a Map of records in it. The actions get a record's id. */
export function createTable(name, columns, { nameOf, onEdit, onDelete, onDownload }) {
  const rows = new Map();
  const body = element('tbody');
  const headings = [...columns, { label: 'Actions' }].map(({ label }) =>
    element('th', { scope: 'col' }, label),
  );
  const table = element('table', {}, element('thead', {}, element('tr', {}, ...headings)), body);
  const add = button(`Add ${name.toLowerCase()}`, () => onEdit());
  const title = element('div', { className: 'title' }, element('h2', {}, `${name}s`), add);
  const section = element('section', { id: name }, title, element('div', { className: 'scroll' }, table));

  function addRow(id) {
    const cells = columns.map(({ field }) => element('td', { className: field }));
    const actions = [button('Edit', () => onEdit(id)), button('Delete', () => onDelete(id))];
    rows.set(id, element('tr', {}, ...cells, element('td', { className: 'actions' }, ...actions)));
    return rows.get(id);
  }

  function drawCell(cell, column, record) {
    const text = textOf(column, record[column.field], nameOf);
    if (cell.textContent === text) return;
    if (column.input === 'file' && text) cell.replaceChildren(button(text, () => onDownload(record.id)));
    else if (column.input === 'color') cell.replaceChildren(swatch(text), text);
    else cell.replaceChildren(text);
    cell.animate({ backgroundColor: ['#ffd43b88', 'transparent'] }, 1500);
  }

  function draw(records) {
    for (const [id, row] of rows) if (!records.has(id) && rows.delete(id)) row.remove();
    let next = body.firstChild;
    for (const record of [...records.values()].sort((one, other) => one.id - other.id)) {
      const row = rows.get(record.id) ?? addRow(record.id);
      if (row === next) next = row.nextSibling;
      else body.insertBefore(row, next);
      for (const [index, column] of columns.entries()) drawCell(row.cells[index], column, record);
    }
  }
  return { section, draw };
}
