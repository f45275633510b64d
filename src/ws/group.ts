import { type ConnectionGroup, createGroup } from '../connection/settings.js';

/** ws has no memory limit and no statistics, so all its connections count in one place that nobody reads. */
export const group: ConnectionGroup = createGroup();
