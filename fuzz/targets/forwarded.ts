import assert from 'node:assert/strict';
import { isIP, SocketAddress } from 'node:net';
import fc from 'fast-check';
import { networkOf } from '../../src/server/admission/addresses.js';
import { TrustedProxies } from '../../src/server/admission/trusted-proxies.js';
import { mutateText, mutations } from '../generators/mutations.js';
import { defineTarget } from '../target.js';

const PROXY = '10.0.0.1';
const hop = fc.record({
  address: fc.oneof(fc.ipV4(), fc.ipV6(), fc.constantFrom('10.9.9.9', '::ffff:10.0.0.2', 'fe80::1%eth0')),
  port: fc.constantFrom('', ':443', ':_hidden'),
});

export const forwarded = defineTarget({
  name: 'forwarded',
  summary: 'Nothing that a client writes into Forwarded or X-Forwarded-For changes its address',
  input: fc.record({
    header: fc.constantFrom('x-forwarded-for', 'forwarded'),
    claims: fc.array(hop, { minLength: 1, maxLength: 3 }),
    mutations,
    client: hop,
    proxiesBetween: fc.nat(2),
  }),
  check({ header, claims, mutations, client, proxiesBetween }) {
    const spell = ({ address, port }: typeof client): string => {
      const node = address.includes(':') && port ? `[${address}]${port}` : address + port;
      return header === 'forwarded' ? `proto=https;For="${node}"` : node;
    };
    const proxies = new TrustedProxies({ proxies: ['10.0.0.0/8'], header });
    const claimed = mutateText(claims.map(spell).join(', '), mutations);
    assert.equal(
      proxies.clientAddress('192.0.2.1', { [header]: claimed }),
      '192.0.2.1',
      'A stranger is believed',
    );

    const believed = proxies.clientAddress(PROXY, { [header]: claimed }) ?? '';
    assert(isIP(believed), `${believed} is not an address`);
    assert(isIP(believed) === 4 || isIP(`${networkOf(believed)}::`), `${believed} has no network`);

    const family = client.address.includes(':') ? 'ipv6' : 'ipv4';
    const canonical = new SocketAddress({ address: client.address.split('%')[0], family }).address;
    const expected = canonical.replace(/^::ffff:(?=.*\.)/, '');
    if (expected.startsWith('10.')) return 'a proxy';
    const appended = [client, ...Array(proxiesBetween).fill({ address: PROXY, port: '' })].map(spell);
    assert.equal(proxies.clientAddress(PROXY, { [header]: [claimed, ...appended].join(', ') }), expected);
    return family;
  },
});
