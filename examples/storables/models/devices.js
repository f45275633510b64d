// Laptops and phones are subclasses of a device with a table each, which repeats the device's columns.
import { z } from 'zod';
import { id, text } from './fields.js';
import { user } from './user.js';

function device({ name, table, fields, toRow, toRecord }) {
  return {
    name,
    table,
    schema: z.strictObject({ serial: text(20), ownerId: id.nullish(), ...fields }),
    uniqueField: 'serial',
    links: [{ field: 'ownerId', to: user }],
    toRow: (given) => ({ serial: given.serial, owner_id: given.ownerId, ...toRow(given) }),
    toRecords: (rows) =>
      rows.map((row) => ({ id: row.id, serial: row.serial, ownerId: row.owner_id, ...toRecord(row) })),
  };
}

export const laptop = device({
  name: 'Laptop',
  table: 'laptops',
  fields: { memoryGb: z.int().min(1).max(1024) },
  toRow: ({ memoryGb }) => ({ memory_gb: memoryGb }),
  toRecord: (row) => ({ memoryGb: row.memory_gb }),
});

export const phone = device({
  name: 'Phone',
  table: 'phones',
  fields: { number: z.e164('Expected a number such as +12025550100') },
  toRow: ({ number }) => ({ number }),
  toRecord: ({ number }) => ({ number }),
});
