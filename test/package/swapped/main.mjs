// Prints the names that `import` gives differently from `require` or from finwire/ws, and then an echo.
import dependent from 'dependent';
import * as finwire from 'finwire/ws';
import * as ws from 'ws';

const [direct, imported] = [{ ...finwire }, { ...ws }];
const required = { ...dependent.WebSocket, default: dependent.WebSocket };
const differing = Object.keys({ ...imported, ...direct }).filter(
  (name) => imported[name] !== required[name] || imported[name] !== direct[name],
);
dependent.echo('hello').then((text) => console.log(differing, text));
