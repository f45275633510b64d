// Adds what is new in the built package to the pin. It never removes a line, so it cannot hide a break.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeApi, factsOnlyIn, PIN_FOLDER, readPin } from './public-api.js';

const pin = readPin();
const api = await describeApi(process.cwd());
for (const [name, lines] of api) {
  const all = new Set([...(pin.get(name) ?? []), ...lines]);
  writeFileSync(join(PIN_FOLDER, `${name}.txt`), `${[...all].sort().join('\n')}\n`);
}
console.log(`Added ${factsOnlyIn(api, pin).length} lines.`);

const lost = factsOnlyIn(pin, api);
if (lost.length > 0) {
  console.error(`Pinned, but no longer true:\n${lost.join('\n')}`);
  process.exitCode = 1;
}
