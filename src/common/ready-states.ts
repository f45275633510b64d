// The `readyState` of a standard WebSocket. A bundler inlines constants only from a file without imports.
export const CONNECTING = 0;
export const OPEN = 1;
export const CLOSED = 3;
