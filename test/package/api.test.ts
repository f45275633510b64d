// What is exported is promised for good. test/package/api holds it, one fact a line.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { describeApi, factsOnlyIn, readPin } from '../../scripts/public-api.js';
import { CHECKOUT } from './workspace.js';

describe('the built package', () => {
  let api;
  beforeAll(async () => {
    api = await describeApi(CHECKOUT);
  });

  test('has lost nothing that is pinned', () => {
    expect(factsOnlyIn(readPin(), api)).toEqual([]);
  });

  test('has nothing that is not pinned', () => {
    expect(factsOnlyIn(api, readPin()), 'If these are meant to be public: npm run pin-api').toEqual([]);
  });
});

describe('the pin', () => {
  async function describeSample(types, code) {
    const root = mkdtempSync(join(tmpdir(), 'finwire-api-'));
    const exports = { '.': { types: './index.d.ts', default: './index.js' } };
    try {
      writeFileSync(join(root, 'package.json'), JSON.stringify({ name: 'sample', type: 'module', exports }));
      writeFileSync(join(root, 'index.d.ts'), `${types}\nexport {};`);
      writeFileSync(join(root, 'index.js'), code);
      return await describeApi(root);
    } finally {
      rmSync(root, { recursive: true });
    }
  }

  const CODE = 'export class Server {} export function dial() {}';
  let released;
  beforeAll(async () => {
    released = await describeSample(
      `interface Rate { burst?: number }
      export type Code = 'a' | 'b';
      export interface ServerOptions { port?: number | string; host?: string; rate?: Rate; onOpen?(id: string): void }
      export class Server { constructor(options?: ServerOptions); close(code?: number): void; id(): string; ping(): void }
      export function dial(): void;`,
      CODE,
    );
  });

  test('loses a line for each removal and narrowing', async () => {
    const broken = await describeSample(
      `interface Rate {}
      export interface ServerOptions { port?: number; path: string; rate?: Rate; onOpen?(id?: string): void }
      export class Server { constructor(options?: ServerOptions); close(code: number): void; id(): string | null }`,
      'export class Server {}',
    );
    const lost = [
      'dial is a value',
      'Code is a type',
      'ServerOptions.host?: string',
      'ServerOptions.rate.burst?: number',
      'ServerOptions.port?: string',
      'ServerOptions requires nothing',
      'ServerOptions.onOpen(1): string',
      'Server.ping(): void',
      'Server.close takes 0',
      'Server.id(): string',
    ];
    expect(factsOnlyIn(released, broken)).toEqual(
      expect.arrayContaining(lost.map((line) => `sample: ${line}`)),
    );
  });

  test('loses none for additions, or for a new name of a type that is not exported', async () => {
    const grown = await describeSample(
      `interface Limit { burst?: number; perSecond?: number }
      interface Base { port?: number | string | URL; host?: string }
      export type Code = 'a' | 'b' | 'c';
      export interface ServerOptions extends Base { rate?: Limit; onOpen?(id: string, count: number): void }
      export class Server { #own; constructor(options?: ServerOptions); close(code?: number, reason?: string): void;
        id(): string; ping(): void; pong(): void }
      export function dial(url?: string): void;`,
      CODE,
    );
    expect(factsOnlyIn(released, grown)).toEqual([]);
  });
});
