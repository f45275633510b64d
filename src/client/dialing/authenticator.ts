import { splitList } from '../../protocol/header-values.js';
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
import { randomToken } from '../../protocol/random.js';
import type { Credentials } from '../api.js';

/** The first answer, and one more if its nonce went stale on the way. */
const MAX_DIGEST_ANSWERS = 2;

/** Answers the challenges of a server or a proxy, for one request. */
export class Login {
  /** The value of the next request's Authorization or Proxy-Authorization header. */
  authorization: string | null = null;
  readonly #credentials: Credentials;
  readonly #method: string;
  readonly #uri: string;
  #digestAnswers = 0;

  constructor(credentials: Credentials, method: string, uri: string) {
    this.#credentials = credentials;
    this.#method = method;
    this.#uri = uri;
    if (credentials.scheme === 'basic') this.#answerBasic();
  }

  /** Returns false if another try would be no use. */
  answer(challengeHeader: string | undefined): boolean {
    const challenges = parseAuthHeader(challengeHeader);
    const [digest] = challenges.filter(isUsableDigest).sort((one, other) => rankOf(one) - rankOf(other));
    if (digest !== undefined) {
      const isStale = digest.parameters.get('stale')?.toLowerCase() === 'true';
      if (this.#digestAnswers >= (isStale ? MAX_DIGEST_ANSWERS : 1)) return false;
      this.#answerDigest(digest.parameters);
      return true;
    }
    const mayUseBasic = this.authorization === null && this.#credentials.scheme !== 'digest';
    if (!mayUseBasic || !challenges.some(({ scheme }) => scheme === 'basic')) return false;
    this.#answerBasic();
    return true;
  }

  #answerBasic(): void {
    this.authorization = formatBasic(this.#credentials.username, this.#credentials.password);
  }

  #answerDigest(challenge: ReadonlyMap<string, string>): void {
    const input = {
      algorithm: challenge.get('algorithm') ?? 'MD5',
      username: toHeaderText(this.#credentials.username),
      password: toHeaderText(this.#credentials.password),
      realm: challenge.get('realm') ?? '',
      method: this.#method,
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
    this.authorization = `Digest ${parts.join(', ')}`;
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
