// This folder holds every use of Node's internals. Each one is probed at first use and has a public fallback.

/** A native call with the wrong arguments aborts the process, so a release that CI has not seen gets none. */
const NEWEST_TESTED_NODE = 26;

export function mayUseInternals(): boolean {
  const { node, bun, deno } = process.versions;
  const isTested = Number.parseInt(node, 10) <= NEWEST_TESTED_NODE && !bun && !deno;
  return isTested && process.env.FINWIRE_NODE_INTERNALS !== '0';
}
