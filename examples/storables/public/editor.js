// The form that adds or edits a record.
import { byId, element } from './dom.js';
import { toUpload } from './files.js';

function toLocalTime(utc) {
  const date = new Date(utc);
  return new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

/** Returns the control, and a function that reads it as the field's value. */
function controlFor({ input, values, to, required = false }, value, choicesOf) {
  if (input === 'enum') {
    const select = element(
      'select',
      {},
      ...values.map((each) => new Option(each, each, false, each === value)),
    );
    return [select, () => select.value];
  }
  if (to) {
    const chosen = [value].flat();
    const select = element('select', { multiple: input === 'links' });
    if (!select.multiple) select.append(new Option('None', ''));
    select.append(...choicesOf(to).map(([id, name]) => new Option(name, id, false, chosen.includes(id))));
    const readAll = () => [...select.selectedOptions].map((option) => Number(option.value));
    return [select, select.multiple ? readAll : () => Number(select.value) || null];
  }
  const control = element('input', { type: input, required, step: input === 'number' ? 'any' : '' });
  if (input === 'checkbox')
    return [Object.assign(control, { checked: value ?? true }), () => control.checked];
  if (input === 'file') return [control, () => control.files[0]];
  if (input === 'datetime-local') {
    if (value) control.value = toLocalTime(value);
    return [control, () => (control.value ? new Date(control.value).toISOString() : null)];
  }
  control.value = value ?? (input === 'color' ? '#1fa35c' : '');
  return [control, () => (input === 'number' ? control.valueAsNumber : control.value || null)];
}

export function describeError({ name, message, data }) {
  if (name === 'ConnectionClosedError') return 'The connection broke. This may or may not have been saved.';
  return data?.issues?.map(({ path, message }) => [...path, message].join(': ')).join('\n') ?? message;
}

/** `record` is left out for a new one. `save(fields)` gets only what was changed, so edits of other fields stay. */
export function openEditor({ title, columns, record, choicesOf, save }) {
  const entries = columns
    .filter(({ input }) => input)
    .map((column) => {
      const [control, read] = controlFor(column, record?.[column.field], choicesOf);
      control.name = column.field;
      const label = element('label', {}, column.label, control);
      return { ...column, control, read, label, initial: record && JSON.stringify(read()) };
    });

  const type = entries.find(({ field }) => field === 'type')?.control;
  function showSubclass() {
    for (const { subclass, label, control } of entries) {
      if (subclass) label.hidden = control.disabled = subclass !== type.value;
    }
  }
  if (type) Object.assign(type, { onchange: showSubclass, disabled: record !== undefined });
  showSubclass();

  byId('form').onsubmit = async (event) => {
    event.preventDefault();
    byId('save').disabled = true;
    // Whoever cancels a slow save may have opened the form for another record since.
    const isShown = () => entries[0].label.isConnected;
    try {
      const fields = {};
      for (const { field, control, read, initial } of entries) {
        const value = read();
        if (control.disabled || JSON.stringify(value) === initial) continue;
        fields[field] = value instanceof File ? await toUpload(value) : value;
      }
      await save(fields);
      if (isShown()) byId('editor').close();
    } catch (error) {
      byId(isShown() && byId('editor').open ? 'form-error' : 'error').textContent = describeError(error);
    }
    if (isShown()) byId('save').disabled = false;
  };
  byId('cancel').onclick = () => byId('editor').close();
  byId('save').disabled = false;
  byId('editor-title').textContent = title;
  byId('form-error').textContent = '';
  byId('fields').replaceChildren(...entries.map(({ label }) => label));
  byId('editor').showModal();
}
