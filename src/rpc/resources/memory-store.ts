import { LIMIT, readOptions } from '../../common/options.js';
import { tooLarge } from '../refusals.js';
import type { Identified, ResourceStore } from './api.js';
import { notFound } from './params.js';

interface MemoryStoreOptions {
  /** Default: 100,000. */
  maxRecords?: number;
}

/** A store in this process. Without `Fields`, it takes its type from the resource's schema. */
export function memoryStore(options?: MemoryStoreOptions): ResourceStore<object, never>;
export function memoryStore<Fields extends object>(options?: MemoryStoreOptions): ResourceStore<Fields>;
export function memoryStore(options: MemoryStoreOptions = {}): ResourceStore {
  const { maxRecords = 100_000 } = readOptions<MemoryStoreOptions>(options, { maxRecords: LIMIT });
  /** By rising id. All that goes in or out is a copy. */
  const records = new Map<number, Identified>();
  let lastId = 0;

  function putAll(given: Identified[]): Identified[] {
    for (const record of structuredClone(given)) records.set(record.id, record);
    return structuredClone(given);
  }

  return {
    list({ limit, after }) {
      const page: Identified[] = [];
      for (const record of records.values()) if (record.id > after && page.push(record) === limit) break;
      return structuredClone(page);
    },
    get: (ids) => structuredClone(ids.flatMap((id) => records.get(id) ?? [])),
    create(list) {
      if (records.size + list.length > maxRecords) throw tooLarge('The store', 'maxRecords', maxRecords);
      const created = putAll(list.map((fields, index) => ({ ...fields, id: lastId + index + 1 })));
      lastId += list.length;
      return created;
    },
    update(changes) {
      const gone = changes.find(({ id }) => !records.has(id));
      if (gone !== undefined) throw notFound(gone.id);
      return putAll(changes.map((fields) => ({ ...records.get(fields.id), ...fields })));
    },
    delete(ids) {
      for (const id of ids) records.delete(id);
    },
  };
}
