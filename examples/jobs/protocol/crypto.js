// Signatures and encryption. An identity has an Ed25519 key that signs and an X25519 key that decrypts.
import {
  createCipheriv,
  createDecipheriv,
  createPublicKey,
  diffieHellman,
  generateKeyPairSync,
  hkdfSync,
  sign,
  verify,
} from 'node:crypto';

const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const CIPHER = 'aes-256-gcm';

const bytesOf = (text) => Buffer.from(text, 'base64url');
const rawOf = (publicKey) => publicKey.export({ type: 'spki', format: 'der' }).subarray(-KEY_BYTES);
const publicKeyOf = (crv, raw) =>
  createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv, x: raw.toString('base64url') } });

/** `pubkey` holds both public keys, so nobody can pair one person's signing key with another's encryption key. */
export function identityOf(signingKey, decryptionKey) {
  const publicKeys = [signingKey, decryptionKey].map((key) => rawOf(createPublicKey(key)));
  return { signingKey, decryptionKey, pubkey: Buffer.concat(publicKeys).toString('base64url') };
}

export function generateIdentity() {
  return identityOf(generateKeyPairSync('ed25519').privateKey, generateKeyPairSync('x25519').privateKey);
}

/** JSON with sorted keys and no spaces (RFC 8785): a value has one text, and a text has one value. */
export function canonical(value) {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(canonical).join(',')}]`;
  const names = Object.keys(value).filter((name) => value[name] !== undefined);
  return `{${names.sort().map((name) => `${JSON.stringify(name)}:${canonical(value[name])}`)}}`;
}

const encode = (parts) => Buffer.from(canonical(['finwire-jobs-1', ...parts]));

export function signParts(identity, parts) {
  return sign(null, encode(parts), identity.signingKey).toString('base64url');
}

export function isSigned(pubkey, parts, signature) {
  const key = publicKeyOf('Ed25519', bytesOf(pubkey).subarray(0, KEY_BYTES));
  return verify(null, encode(parts), key, bytesOf(signature));
}

/** Each message has a key of its own, so its nonce can be derived too. */
function cipherArguments(secret, ephemeral, recipient, label) {
  const salt = Buffer.concat([ephemeral, bytesOf(recipient)]);
  const bytes = Buffer.from(hkdfSync('sha256', secret, salt, encode(label), KEY_BYTES + NONCE_BYTES));
  return [CIPHER, bytes.subarray(0, KEY_BYTES), bytes.subarray(KEY_BYTES), { authTagLength: TAG_BYTES }];
}

/** Encrypts a JSON value to `recipient`. It opens only under the same `label`, so it fits no other message. */
export function seal(recipient, label, value) {
  const { publicKey, privateKey } = generateKeyPairSync('x25519');
  const theirs = publicKeyOf('X25519', bytesOf(recipient).subarray(KEY_BYTES));
  const secret = diffieHellman({ privateKey, publicKey: theirs });
  const ephemeral = rawOf(publicKey);
  const cipher = createCipheriv(...cipherArguments(secret, ephemeral, recipient, label));
  const parts = [ephemeral, cipher.update(JSON.stringify(value)), cipher.final(), cipher.getAuthTag()];
  return Buffer.concat(parts).toString('base64url');
}

/** Anyone can sign for an Ed25519 point of order 1, 2, 4 or 8, and RFC 8032's verification allows those. */
function hasSmallOrder(point) {
  const y = BigInt(`0x${Buffer.from(point).reverse().toString('hex')}`) % 2n ** 255n;
  // The roots are the y of order 4, of orders 1 and 2, and of order 8.
  const product = y * (y ** 2n - 1n) * (121665n * y ** 4n - 243332n * y ** 2n + 121666n);
  return product % (2n ** 255n - 19n) === 0n;
}

/** False if either half has no secret behind it, as with all zeros. Node refuses such an X25519 key. */
export function isUsableKey(pubkey) {
  try {
    seal(pubkey, [], null);
    return !hasSmallOrder(bytesOf(pubkey).subarray(0, KEY_BYTES));
  } catch {
    return false;
  }
}

/** Throws unless `text` was sealed to this identity under this label. */
export function unseal(identity, label, text) {
  const bytes = bytesOf(text);
  const ephemeral = bytes.subarray(0, KEY_BYTES);
  const publicKey = publicKeyOf('X25519', ephemeral);
  const secret = diffieHellman({ privateKey: identity.decryptionKey, publicKey });
  const decipher = createDecipheriv(...cipherArguments(secret, ephemeral, identity.pubkey, label));
  decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
  const plain = [decipher.update(bytes.subarray(KEY_BYTES, -TAG_BYTES)), decipher.final()];
  return JSON.parse(Buffer.concat(plain).toString());
}
