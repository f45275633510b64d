// Certificates and keys from files, checked here so that an error can name the flag and the file.
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { type Failure, messageOf, usageFailure } from '../exit.js';
import { type Flags, forbidTogether, type Values } from './parse.js';
import { UserFile } from './user-files.js';
import { aFile } from './values.js';

/** What one end shows to prove who it is. */
export type Identity = { cert: string; key: string } | { pfx: Buffer; passphrase?: string };

export const identityFlags = {
  cert: { value: aFile, help: 'Own TLS certificate, then its chain (PEM)' },
  key: { value: aFile, help: 'Its private key (PEM), if not in the --cert file' },
  pfx: { value: aFile, help: 'Own certificate and key in one PKCS #12 file' },
  'passphrase-file': { value: aFile, help: 'Holds the passphrase of the key or the PFX' },
} satisfies Flags;

export function readIdentity(flags: Values<typeof identityFlags>): Identity | undefined {
  forbidTogether(flags, 'pfx', 'cert', 'key');
  const passphrasePath = flags['passphrase-file'];
  const passphrase = passphrasePath && new UserFile('passphrase-file', passphrasePath).firstLine();
  if (flags.pfx) return readPfx(new UserFile('pfx', flags.pfx), passphrase);
  if (!flags.cert) {
    if (flags.key) throw usageFailure('--key needs --cert');
    if (passphrasePath) throw usageFailure('--passphrase-file needs --cert or --pfx');
    return undefined;
  }

  const certFile = new UserFile('cert', flags.cert);
  const keyFile = flags.key ? new UserFile('key', flags.key) : certFile;
  const chain = readCertificates(certFile);
  const key = readKey(keyFile, passphrase);
  if (!chain[0].checkPrivateKey(key)) {
    throw keyFile.failure(`holds a key that does not belong to the first certificate in ${flags.cert}`);
  }
  return { cert: chain.join(''), key: key.export({ type: 'pkcs8', format: 'pem' }).toString() };
}

export function readAuthorities(flag: string, paths: readonly string[]): string[] {
  return paths.flatMap((path) => readCertificates(new UserFile(flag, path)).map(String));
}

function readCertificates(file: UserFile): X509Certificate[] {
  const blocks = file.pemBlocks().filter(({ label }) => label.endsWith('CERTIFICATE'));
  try {
    // Windows exports DER by default.
    if (blocks.length === 0) return [new X509Certificate(file.bytes)];
    return blocks.map(({ pem }) => new X509Certificate(pem));
  } catch {
    throw file.failure(
      blocks.length === 0 ? 'holds no PEM or DER certificate' : 'holds a damaged certificate',
    );
  }
}

function readKey(file: UserFile, passphrase: string | undefined): KeyObject {
  const block = file.pemBlocks().find(({ label }) => label.endsWith('PRIVATE KEY'));
  if (!block) throw file.failure('holds no PEM private key', "Give the key's file with --key.");
  const isEncrypted = /^(?:-----BEGIN |Proc-Type: *4,)ENCRYPTED/m.test(block.pem);
  if (isEncrypted && passphrase === undefined) throw locked(file, passphrase);
  try {
    return createPrivateKey({ key: block.pem, passphrase });
  } catch {
    throw isEncrypted ? locked(file, passphrase) : file.failure('holds a key that TLS cannot use');
  }
}

function readPfx(file: UserFile, passphrase: string | undefined): Identity {
  const identity = { pfx: file.bytes, passphrase };
  try {
    createSecureContext(identity);
    return identity;
  } catch (error) {
    const reason = messageOf(error);
    if (/mac verify/i.test(reason)) throw locked(file, passphrase);
    if (/unsupported/i.test(reason)) {
      throw file.failure('uses a cipher that Node no longer supports', 'Export it again with AES-256.');
    }
    throw file.failure(`is not a usable PKCS #12 file: ${reason}`, 'For PEM files, use --cert and --key.');
  }
}

function locked(file: UserFile, passphrase: string | undefined): Failure {
  if (!passphrase)
    return file.failure('needs a passphrase', 'Put it on the first line of --passphrase-file.');
  const hint = passphrase === passphrase.trim() ? undefined : 'It starts or ends with a blank, which counts.';
  return file.failure('does not open with this passphrase', hint);
}
