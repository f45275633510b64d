import { formatHeader, splitList } from '../../protocol/header-values.js';
import {
  type AuthValue,
  digestOf,
  digestResponse,
  formatBasic,
  parseAuthHeader,
  quoteParameter,
  rankDigestAlgorithm,
  toHeaderText,
} from '../../protocol/http-auth.js';
import type { ResponseHead } from '../../protocol/http-head.js';
import { randomToken } from '../../protocol/random.js';
import type { Credentials } from '../api.js';

/** The first answer, and one more if its nonce went stale on the way. */
const MAX_DIGEST_ANSWERS = 2;

const ROLES = {
  server: { method: 'GET', status: 401, challenge: 'www-authenticate', answer: 'Authorization' },
  proxy: { method: 'CONNECT', status: 407, challenge: 'proxy-authenticate', answer: 'Proxy-Authorization' },
};

/** Answers the Basic and Digest challenges of a server or a proxy, for one request. */
export class Authenticator {
  /** The header line for the next request, or ''. */
  header = '';
  readonly #role: (typeof ROLES)['server'];
  readonly #credentials: Credentials;
  readonly #uri: string;
  #digestAnswers = 0;

  constructor(role: keyof typeof ROLES, credentials: Credentials, uri: string) {
    this.#role = ROLES[role];
    this.#credentials = credentials;
    this.#uri = uri;
    if (credentials.scheme === 'basic') this.#answerBasic();
  }

  /** Returns false if the response is no challenge, or if another try would be no use. */
  answer({ status, headers }: ResponseHead): boolean {
    if (status !== this.#role.status) return false;
    const challenges = parseAuthHeader(headers[this.#role.challenge]);
    const [digest] = challenges.filter(isUsableDigest).sort((one, other) => rankOf(one) - rankOf(other));
    if (digest !== undefined) {
      const isStale = digest.parameters.get('stale')?.toLowerCase() === 'true';
      if (this.#digestAnswers >= (isStale ? MAX_DIGEST_ANSWERS : 1)) return false;
      this.#answerDigest(digest.parameters);
      return true;
    }
    const mayUseBasic = this.header === '' && this.#credentials.scheme !== 'digest';
    if (!mayUseBasic || !challenges.some(({ scheme }) => scheme === 'basic')) return false;
    this.#answerBasic();
    return true;
  }

  #answerBasic(): void {
    const { username, password } = this.#credentials;
    this.header = formatHeader(this.#role.answer, formatBasic(username, password));
  }

  #answerDigest(challenge: ReadonlyMap<string, string>): void {
    const input = {
      algorithm: challenge.get('algorithm') ?? 'MD5',
      username: toHeaderText(this.#credentials.username),
      password: toHeaderText(this.#credentials.password),
      realm: challenge.get('realm') ?? '',
      method: this.#role.method,
      uri: this.#uri,
      nonce: challenge.get('nonce') ?? '',
      cnonce: randomToken('hex'),
      nc: challenge.has('qop') ? '00000001' : null,
    };
    const { algorithm, realm, uri, nonce, cnonce, nc } = input;
    const hidesName = challenge.get('userhash')?.toLowerCase() === 'true';
    const username = hidesName ? digestOf(algorithm, input.username, realm) : input.username;
    const quoted = {
      username,
      realm,
      uri,
      nonce,
      response: digestResponse(input),
      opaque: challenge.get('opaque'),
    };

    const parts = Object.entries(quoted).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${quoteParameter(value)}`,
    );
    parts.push(`algorithm=${algorithm}`);
    if (nc !== null) parts.push('qop=auth', `nc=${nc}`);
    if (nc !== null || /-sess$/i.test(algorithm)) parts.push(`cnonce="${cnonce}"`);
    if (hidesName) parts.push('userhash=true');
    this.header = formatHeader(this.#role.answer, `Digest ${parts.join(', ')}`);
    this.#digestAnswers++;
  }
}

function rankOf({ parameters }: AuthValue): number {
  return rankDigestAlgorithm(parameters.get('algorithm') ?? 'MD5');
}

function isUsableDigest(challenge: AuthValue): boolean {
  const { scheme, parameters } = challenge;
  const allowsAuth = splitList(parameters.get('qop')?.toLowerCase() ?? 'auth').includes('auth');
  return scheme === 'digest' && parameters.has('nonce') && allowsAuth && rankOf(challenge) !== -1;
}
