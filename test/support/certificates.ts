// Certificates made at run time, so that no key is committed and none expires.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { isIP } from 'node:net';
import forge from 'node-forge';

const DAY_MS = 24 * 60 * 60 * 1000;
const DNS_NAME = 2;
const IP_ADDRESS = 7;

const KEY_PAIRS = Symbol.for('finwire.test.keyPairs');
let keyPairsUsed = 0;

/** Keys are slow to make, so the test files of a process share them. Within one file, no two are the same. */
function nextKeyPair() {
  globalThis[KEY_PAIRS] ??= [];
  const index = keyPairsUsed++;
  // Node makes them, as forge would take seconds.
  globalThis[KEY_PAIRS][index] ??= generateKeyPairSync('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  return globalThis[KEY_PAIRS][index];
}

/** Returns `cert` and `key` as PEM. Without an `issuer` the certificate signs itself. */
function issue(commonName, extensions, issuer, { expired = false } = {}) {
  const { publicKey, privateKey: key } = nextKeyPair();
  const subject = [{ name: 'commonName', value: commonName }];
  const certificate = forge.pki.createCertificate();
  certificate.publicKey = forge.pki.publicKeyFromPem(publicKey);
  certificate.serialNumber = `01${randomBytes(8).toString('hex')}`;
  certificate.validity.notBefore = new Date(Date.now() - 2 * DAY_MS);
  certificate.validity.notAfter = new Date(Date.now() + (expired ? -DAY_MS : DAY_MS));
  certificate.setSubject(subject);
  certificate.setIssuer(issuer ? forge.pki.certificateFromPem(issuer.cert).subject.attributes : subject);
  certificate.setExtensions(extensions);
  certificate.sign(forge.pki.privateKeyFromPem(issuer?.key ?? key), forge.md.sha256.create());
  return { cert: forge.pki.certificateToPem(certificate), key };
}

/** `ca` is the PEM to trust. The two methods return `{ cert, key }`, and take `{ expired: true }`. */
export function createAuthority(name = 'finwire test CA') {
  const authority = issue(name, [
    { name: 'basicConstraints', cA: true, critical: true },
    { name: 'keyUsage', keyCertSign: true, critical: true },
  ]);
  return {
    ca: authority.cert,
    issueServer(hosts = ['localhost', '127.0.0.1', '::1'], options = {}) {
      const altNames = hosts.map((host) =>
        isIP(host) ? { type: IP_ADDRESS, ip: host } : { type: DNS_NAME, value: host },
      );
      const extensions = [
        { name: 'subjectAltName', altNames },
        { name: 'extKeyUsage', serverAuth: true },
      ];
      return issue(hosts[0], extensions, authority, options);
    },
    issueClient(commonName = 'test client', options = {}) {
      return issue(commonName, [{ name: 'extKeyUsage', clientAuth: true }], authority, options);
    },
  };
}

export function toPfx({ cert, key }, passphrase) {
  const { pki, pkcs12, asn1 } = forge;
  const bundle = pkcs12.toPkcs12Asn1(pki.privateKeyFromPem(key), pki.certificateFromPem(cert), passphrase, {
    algorithm: 'aes256',
  });
  return Buffer.from(asn1.toDer(bundle).getBytes(), 'binary');
}
