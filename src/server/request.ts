import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { PeerCertificate, TLSSocket } from 'node:tls';
import { HttpError } from '../common/errors.js';
import { LazyRequest } from '../connection/request.js';
import type { RequestHead } from '../protocol/http-head.js';
import type { ServerRequest } from './api.js';

export class IncomingRequest extends LazyRequest implements ServerRequest {
  username: string | undefined = undefined;
  certificate: PeerCertificate | undefined = undefined;
  /** Defined only where there is one, and never enumerable. */
  declare readonly raw?: IncomingMessage;

  override toJSON(): object {
    return { ...super.toJSON(), username: this.username };
  }
}

const ABSOLUTE_FORM = /^(?:https?|wss?):\/\/([^/?#@]+)(?=[/?]|$)/i;

/** RFC 9112, 3.2.2: a server must also take `GET http://host/path`. Any other target is left as it is. */
export function toOriginForm(target: string): string {
  if (target[0] === '/') return target;
  const rest = target.replace(ABSOLUTE_FORM, '');
  return rest === target || rest[0] === '/' ? rest : `/${rest}`;
}

/** RFC 9112, 3.2.2: a host in the target overrides the Host header. */
export function hostOf({ target, headers }: RequestHead): string {
  return ABSOLUTE_FORM.exec(target)?.[1] ?? headers.host ?? '';
}

/** RFC 6455, 4.2.1. A proxy may cut a path at a `#`, and so judge another one than we would serve. */
export function checkResourceName(url: string): void {
  if (url[0] === '/' && !url.includes('#')) return;
  throw new HttpError(400, { body: 'The request target must be a path such as /chat, without a #fragment' });
}

/** A TCP peer that has reset has no address any more, and would pass for the peer of a Unix socket. */
export function hasLostAddress(socket: Socket): boolean {
  return socket.remoteAddress === undefined && socket.localAddress !== undefined;
}

/** One that failed verification is withheld, so that nobody trusts it by mistake. */
export function verifiedCertificate(socket: object): PeerCertificate | undefined {
  const { authorized } = socket as Partial<TLSSocket>;
  if (authorized !== true) return undefined;
  // A resumed TLS 1.3 session counts as authorized even when it never had a certificate.
  const certificate = (socket as TLSSocket).getPeerCertificate();
  return certificate?.raw === undefined ? undefined : certificate;
}
