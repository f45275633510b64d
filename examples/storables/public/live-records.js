// Keeps a copy of a resource's records up to date.
const PAGE = 500;
const RETRY_MS = 1000;

async function loadAll(client, path) {
  const records = [];
  for (;;) {
    const page = await client.call(path, { limit: PAGE, after: records.at(-1)?.id ?? 0 });
    records.push(...page);
    if (page.length < PAGE) return records;
  }
}

/**
 * Fills the Map `records`, and calls `onChange(isCurrent)` at each step. It follows first and loads second, so that
 * no change falls between the two. After a break, the client resumes the changes behind the last one.
 */
export async function keepLive(client, path, records, onChange) {
  let isClosed = false;
  client.closed.then(() => {
    isClosed = true;
  });

  /** A call is not resumed after a break, and the database may be away, so this tries until it works. */
  async function load() {
    onChange(false);
    while (!isClosed) {
      const loaded = await loadAll(client, path).catch(() => undefined);
      if (loaded) {
        records.clear();
        for (const record of loaded) records.set(record.id, record);
        return onChange(true);
      }
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }

  const changes = client.subscribe(`${path}/Changes`);
  await changes.ready;
  await load();
  for await (const change of changes) {
    if (change.type === 'gap') await load();
    else {
      for (const record of change.put) records.set(record.id, record);
      for (const id of change.removed) records.delete(id);
      onChange(true);
    }
  }
}
