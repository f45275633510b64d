// Reads the project's Markdown, as far as the tests of the docs need it.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from './programs.js';

const FENCED = /^```(\w*)\n(.*?)^```$/gms;

export const read = (page, root = ROOT) => readFileSync(join(root, page), 'utf8').replaceAll('\r\n', '\n');

export function pagesUnder(folder) {
  return readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => name.endsWith('.md') && !name.includes('node_modules'))
    .map((name) => join(folder, name));
}

export const ALL_PAGES = ['README.md', ...pagesUnder('docs'), ...pagesUnder('examples')];

export const proseOf = (text) => text.replace(FENCED, '');

/** `line` is that of the opening fence. */
export function blocksOf(text) {
  return [...text.matchAll(FENCED)].map(({ 1: language, 2: code, index }) => ({
    language,
    code,
    line: text.slice(0, index).split('\n').length,
  }));
}

/** The targets of inline links, images and link definitions. */
export function linksOf(text) {
  const prose = proseOf(text).replace(/`[^`\n]*`/g, 'code');
  return [...prose.matchAll(/\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)/gm)].map(
    (match) => match[1] ?? match[2],
  );
}

/** As GitHub makes them from headings. */
export function anchorsOf(text) {
  const anchors = [];
  for (const [, heading] of proseOf(text).matchAll(/^#+ +(.+)$/gm)) {
    const base = heading
      .replace(/\]\([^)]*\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    let anchor = base;
    for (let repeat = 1; anchors.includes(anchor); repeat++) anchor = `${base}-${repeat}`;
    anchors.push(anchor);
  }
  return anchors;
}

/** The relative links in `text` that lead to no file or heading under `root`. */
export function brokenLinks(page, text, root = ROOT) {
  const resolves = (link) => {
    const [path, anchor] = link.split('#').map(decodeURIComponent);
    const target = path === '' ? page : join(dirname(page), path);
    if (target.startsWith('..') || !existsSync(join(root, target))) return false;
    return anchor === undefined || (target.endsWith('.md') && anchorsOf(read(target, root)).includes(anchor));
  };
  return linksOf(text).filter((link) => !/^\w+:/.test(link) && !resolves(link));
}

/** Every identifier inside inline code. */
export function namesIn(text) {
  const spans = proseOf(text).match(/`[^`\n]+`/g) ?? [];
  return new Set(spans.flatMap((span) => span.match(/\w+/g) ?? []));
}
