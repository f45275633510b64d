// NAME.key holds an identity's two private keys as PEM, for its owner alone. NAME.pub holds its public key.
import { createPrivateKey } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateIdentity, identityOf } from '../protocol/crypto.js';
import * as schemas from '../protocol/schemas.js';
import { readText } from './text.js';

const pathOf = (dir, name, extension) =>
  join(dir, `${schemas.parse(schemas.name, name, "The key's name")}.${extension}`);

/** Throws if the path is another user's, or has any of the `forbidden` mode bits. Windows has neither. */
export function checkOwner(path, forbidden) {
  const { uid, mode } = statSync(path);
  if (process.geteuid === undefined) return;
  if (uid !== process.geteuid()) throw new Error(`${path} belongs to another user`);
  if ((mode & forbidden) === 0) return;
  throw new Error(`${path} is open to other users. Run chmod go-${forbidden & 0o044 ? 'rwx' : 'w'} on it`);
}

export function readIdentity(dir, name) {
  const path = pathOf(dir, name, 'key');
  if (!existsSync(path)) throw new Error(`There is no ${path}. Check --dir, or run: key ${name}`);
  // Whoever can write to the folder can replace a key or the access lists.
  checkOwner(dir, 0o022);
  checkOwner(path, 0o077);
  try {
    const blocks = readFileSync(path, 'utf8').match(/-----BEGIN.*?END PRIVATE KEY-----/gs);
    const keys = blocks.map((block) => createPrivateKey(block));
    if (keys.map((key) => key.asymmetricKeyType).join() === 'ed25519,x25519') return identityOf(...keys);
  } catch {
    // The same message serves for every way in which the file is wrong.
  }
  throw new Error(`${path} must hold an Ed25519 and an X25519 private key, in that order, as PEM`);
}

/** Never replaces a key. Returns the public key. */
export function ensureKey(dir, name) {
  const path = pathOf(dir, name, 'key');
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  checkOwner(dir, 0o022);
  if (!existsSync(path)) {
    const { signingKey, decryptionKey } = generateIdentity();
    const blocks = [signingKey, decryptionKey].map((key) => key.export({ type: 'pkcs8', format: 'pem' }));
    writeFileSync(path, blocks.join(''), { mode: 0o600, flag: 'wx' });
  }
  const { pubkey } = readIdentity(dir, name);
  writeFileSync(pathOf(dir, name, 'pub'), `${pubkey}\n`, { mode: 0o644 });
  return pubkey;
}

/** Callers and agents know the gateway's key beforehand, so no other server can pose as it. */
export function readGatewayKey(dir) {
  const path = pathOf(dir, 'gateway', 'pub');
  if (!existsSync(path)) throw new Error(`There is no ${path}. Copy it from the gateway's folder`);
  checkOwner(path, 0o022);
  return schemas.parse(schemas.pubkey, readText(path).trim(), path);
}
