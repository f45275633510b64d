// Warnings about options that look like an access check, but let everyone in.

import { quote } from '../../common/errors.js';
import { CHECKS_ACCESS } from '../../common/options.js';
import type { RouteOptions } from '../api.js';
import type { Hub } from '../context.js';
import type { ServedRoute } from '../route.js';

/** As from an unset variable or a wrong import. `given` is the application's object, where that still shows. */
export function warnOfUnsetChecks(hub: Hub, given: RouteOptions<unknown>, route: ServedRoute): void {
  const isOff = { guard: route.guards.length === 0, auth: route.authenticator === null };
  for (const name of ['guard', 'auth'] as const) {
    if (!isOff[name] || !(name in given) || given[name] !== undefined) continue;
    const message = `The ${name} option is undefined, so it checks nobody. If you mean that, write ${name}: false`;
    hub.warn(`FINWIRE_${name.toUpperCase()}_UNDEFINED`, message);
  }
}

export function warnOfOpenRoute(
  hub: Hub,
  pattern: string,
  given: RouteOptions<unknown>,
  route: ServedRoute,
): void {
  const hasCheck = route.guards.length > 0 || route.authenticator !== null || route.onUpgrade !== undefined;
  if (hasCheck || given.guard === false || CHECKS_ACCESS in given || hub.defaultRoute.onUpgrade === undefined)
    return;
  hub.warn(
    'FINWIRE_OPEN_ROUTE',
    `The route ${quote(pattern)} is open to all, as routes do not inherit the server's onUpgrade. ` +
      "Check access in the server's guard, or give the route guard: false",
  );
}

export function warnOfFalseData(hub: Hub): void {
  hub.warn(
    'FINWIRE_ON_UPGRADE_FALSE',
    'onUpgrade returned false, which accepts the connection with false as its data. To refuse, check access in guard',
  );
}
