// Keeps tokens and passwords out of an error that quotes a server, which may repeat what it was sent.
import { unescape as percentDecode } from 'node:querystring';
import { fromHeaderText, parseBasic } from '../../protocol/http-auth.js';
import { parseRequestHead } from '../../protocol/http-head.js';

/** Any other header of the application's may hold a key. */
const PUBLIC_HEADER = /^(?:host|origin|upgrade|connection|user-agent|sec-websocket-(?!protocol).*)$/;
/** Anything shorter is rather a version or a flag. */
const MIN_SECRET_LENGTH = 3;

/** The values in a request's query, cookies and headers, each as sent and as decoded. */
export function secretsIn(request: string): string[] {
  const { target, headers } = parseRequestHead(request.slice(0, -4));
  const values = valuesOfPairs(/\?(.*)/.exec(target)?.[1] ?? '', '&');
  for (const [name, value = ''] of Object.entries(headers)) {
    if (name === 'cookie') values.push(...valuesOfPairs(value, ';'));
    else if (!PUBLIC_HEADER.test(name)) values.push(...value.replace(/^\w+ /, '').split(', '));
    if (/^basic /i.test(value)) values.push(parseBasic(value.slice(6))?.password ?? '');
  }
  return values.flatMap((value) => [value, percentDecode(value), fromHeaderText(value)]);
}

function valuesOfPairs(text: string, separator: string): string[] {
  return text.split(separator).map((pair) => pair.slice(pair.indexOf('=') + 1));
}

/** Leaves out the query and credentials of any URL, and each of `secrets` unless it is part of a longer word. */
export function redact(text: string, secrets: readonly string[] = []): string {
  let shown = text.replace(/\?[^\s"]+/g, '?...').replace(/\/\/[^\s/]*@/g, '//...@');
  for (const secret of secrets.toSorted((one, other) => other.length - one.length)) {
    if (secret.length < MIN_SECRET_LENGTH) break;
    shown = shown.replaceAll(secret, (_, at: number, whole: string) =>
      /[a-z\d]/i.test(whole.charAt(at - 1) + whole.charAt(at + secret.length)) ? secret : '...',
    );
  }
  return shown;
}
