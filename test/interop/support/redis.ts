// A Redis server that stores nothing on disk.
import { forThisTest, launchBroker } from './broker.js';
import { LOOPBACK } from './peer-process.js';
import { findProgram } from './programs.js';

/**
 * Resolves with `{ url, port, kill(), restart(), freeze(), thaw(), stop() }`. `settings` are further lines of
 * redis.conf. The caller must `stop()` it.
 */
export async function launchRedis(settings = [], { isSentinel = false } = {}) {
  const program = findProgram('redis-server', { debianPackage: 'redis-server', setting: 'FINWIRE_REDIS' });
  const broker = await launchBroker(program, {
    configure: ({ port }) => ({
      args: isSentinel ? ['redis.conf', '--sentinel'] : ['redis.conf'],
      files: { 'redis.conf': [`bind ${LOOPBACK}`, `port ${port}`, 'save ""', ...settings, ''].join('\n') },
    }),
    ready: /Ready to accept connections|Sentinel ID is/,
  });
  return { ...broker, url: `redis://${LOOPBACK}:${broker.port}` };
}

/** `launchRedis` for one test. */
export function startRedis(settings) {
  return forThisTest(launchRedis(settings));
}

/** A Sentinel for one test. It names `primary` as `main`, and has no quorum for a failover. */
export function startSentinel(primary) {
  return forThisTest(
    launchRedis([`sentinel monitor main ${LOOPBACK} ${primary.port} 9`], { isSentinel: true }),
  );
}
