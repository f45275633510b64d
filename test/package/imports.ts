import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';

/** What a file imports or passes on, types too. `*` stands for every form of import without a list of names. */
export function importsOf(file, text = readFileSync(file, 'utf8')) {
  const { statements } = ts.createSourceFile(file, text, ts.ScriptTarget.Latest);
  return ts.preProcessFile(text, true, true).importedFiles.map(({ fileName, pos }) => {
    const statement = statements.find((each) => each.pos <= pos && pos < each.end);
    const elements = (statement.importClause?.namedBindings ?? statement.exportClause)?.elements;
    const names = elements?.map((each) => (each.propertyName ?? each.name).text) ?? ['*'];
    const from = fileName.startsWith('.') ? join(dirname(file), fileName.replace(/\.js$/, '.ts')) : fileName;
    return { from, names };
  });
}
