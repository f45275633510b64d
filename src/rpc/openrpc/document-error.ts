import { escapeControls } from '../../common/errors.js';
import { WebSocketError } from '../../index.js';

interface Place {
  readonly source: string;
  readonly line?: number;
  readonly column?: number;
  readonly pointer?: string;
}

/** An OpenRPC document is broken, or cannot be read. Its code is ERR_INVALID_DOCUMENT. */
export class DocumentError extends WebSocketError {
  override name = 'DocumentError';
  /** The path of the file, or the name that a parsed document was given. */
  readonly source: string;
  /** From 1. Undefined where there is no text to point into. */
  readonly line: number | undefined;
  readonly column: number | undefined;
  /** Such as /methods/0/name, and empty for the document as a whole. */
  readonly pointer: string;

  constructor(problem: string, { source, line, column, pointer = '' }: Place, options?: { cause?: unknown }) {
    const place = line === undefined ? source : `${source}:${line}:${column}`;
    const message = `${place}: ${problem}${pointer && ` (at ${pointer})`}`;
    super('ERR_INVALID_DOCUMENT', escapeControls(message), options);
    this.source = source;
    this.line = line;
    this.column = column;
    this.pointer = pointer;
  }
}
