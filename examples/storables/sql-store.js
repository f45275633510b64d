// The five methods of a resource's store, each one transaction. A model says how its records map to rows.
import { RpcError } from 'finwire/rpc';
import { isStillLinked, isUniqueViolation } from './database.js';

/** This bounds the disk, and the lists of a reverse link. */
const MAX_RECORDS = 1000;

const idsIn = (record, field) => [record[field] ?? []].flat();

async function read(trx, model, narrow) {
  const from = trx.selectFrom(model.table).orderBy('id');
  const rows = await narrow(model.columns ? from.select(model.columns) : from.selectAll()).execute();
  return rows.length === 0 ? [] : model.toRecords(rows, trx);
}

async function readIds(trx, model, ids) {
  return ids.length === 0 ? [] : read(trx, model, (query) => query.where('id', 'in', ids));
}

/** The foreign key would refuse it too, but SQLite does not say which link it was. */
async function checkLinks(trx, model, fields) {
  for (const { field, to } of model.links ?? []) {
    const ids = idsIn(fields, field);
    if (ids.length === 0) continue;
    const rows = await trx.selectFrom(to.table).select('id').where('id', 'in', ids).execute();
    const id = ids.find((each) => !rows.some((row) => row.id === each));
    if (id !== undefined) throw new RpcError(409, `No ${to.name} has the id ${id}`, { field, id });
  }
}

/** Inserts a record if it has no id. Resolves with its id. */
async function save(trx, model, { id, ...fields }) {
  await checkLinks(trx, model, fields);
  const row = model.toRow(fields);
  // With the id, an update that sets no other column is still valid SQL.
  const query = id
    ? trx
        .updateTable(model.table)
        .set({ ...row, id })
        .where('id', '=', id)
    : trx.insertInto(model.table).values(row);
  const { insertId } = await query.executeTakeFirst().catch((error) => {
    if (!isUniqueViolation(error)) throw error;
    const [field, value] = [model.uniqueField, fields[model.uniqueField]];
    throw new RpcError(409, `Another ${model.name} has the ${field} ${value}`, { field, value });
  });
  const savedId = id ?? Number(insertId);
  await model.afterWrite?.(trx, savedId, fields);
  return savedId;
}

/** The ids that a record links to before a write and not after it, or the other way round. */
function relinkedIds(field, before, after) {
  const linksOf = (records) =>
    new Map(records.flatMap((record) => idsIn(record, field).map((id) => [`${record.id} ${id}`, id])));
  const [old, now] = [linksOf(before), linksOf(after)];
  const changed = [...old, ...now].filter(([link]) => old.has(link) !== now.has(link));
  return [...new Set(changed.map(([, id]) => id))];
}

/** After a commit, `onRelinked(model, records)` gets the records of other models whose reverse link it changed. */
export function sqlStore(db, model, onRelinked) {
  const transaction = (work) => db.transaction().execute(work);

  /** `work` gets the records that have `ids`, and returns the ids of those that it saved. */
  async function write(ids, work) {
    const relinked = new Map();
    const records = await transaction(async (trx) => {
      const before = await readIds(trx, model, ids);
      const after = await readIds(trx, model, await work(trx, before));
      for (const { field, to, hasReverse } of model.links ?? []) {
        if (hasReverse) relinked.set(to, await readIds(trx, to, relinkedIds(field, before, after)));
      }
      return after;
    });
    for (const [other, changed] of relinked) if (changed.length > 0) await onRelinked(other, changed);
    return records;
  }

  return {
    list: ({ limit, after }) =>
      transaction((trx) => read(trx, model, (query) => query.where('id', '>', after).limit(limit))),

    get: (ids) => transaction((trx) => readIds(trx, model, ids)),

    create: (records) =>
      write([], async (trx) => {
        const counting = trx.selectFrom(model.table).select(trx.fn.countAll().as('count'));
        if ((await counting.executeTakeFirst()).count + records.length > MAX_RECORDS)
          throw new RpcError(409, `${model.name} holds at most ${MAX_RECORDS} records`);
        const ids = [];
        for (const fields of records) ids.push(await save(trx, model, fields));
        return ids;
      }),

    async update(changes) {
      const ids = changes.map(({ id }) => id);
      return write(ids, async (trx, before) => {
        for (const { id, ...fields } of changes) {
          const record = before.find((each) => each.id === id);
          if (!record) throw new RpcError(404, `No record has the id ${id}`, { id });
          model.checkUpdate?.(record, fields);
          await save(trx, model, { id, ...fields });
        }
        return ids;
      });
    },

    delete: (ids) =>
      write(ids, async (trx) => {
        for (const id of ids) {
          const query = trx.deleteFrom(model.table).where('id', '=', id);
          await query.execute().catch((error) => {
            throw isStillLinked(error)
              ? new RpcError(409, `${model.name} ${id} ${model.whenLinked}`, { id })
              : error;
          });
        }
        return [];
      }),
  };
}
