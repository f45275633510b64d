import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { ALL_PAGES, brokenLinks, linksOf, pagesUnder, read } from './markdown.js';

test.each(ALL_PAGES)('the links of %s resolve', (page) => {
  expect(brokenLinks(page, read(page))).toEqual([]);
});

test("the manual's index lists every page", () => {
  const listed = ['README.md', ...linksOf(read('docs/README.md'))];
  expect(pagesUnder('docs').filter((page) => !listed.includes(basename(page)))).toEqual([]);
});

test('a missing file or heading counts as broken, and code is no link', () => {
  const text = '[a](api.md#errors) [`b`](gone.md) [c](#gone) `list[0](gone)` [d](https://example.com)';
  expect(brokenLinks('docs/api.md', text)).toEqual(['gone.md', '#gone']);
});
