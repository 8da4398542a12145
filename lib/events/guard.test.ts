// No name is really resolved here, and nothing is sent beyond loopback.
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { isPublicAddress, publicLookup, urlProblem } from './guard';
import { post } from './post';

async function listen(): Promise<{ port: number; sockets: Socket[] }> {
  const sockets: Socket[] = [];
  const server = createServer((socket) => sockets.push(socket)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return { port: (server.address() as AddressInfo).port, sockets };
}

const special = `0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.2 169.254.1.1 172.31.255.255 192.168.0.1 198.18.0.1 224.0.0.1
  255.255.255.255 :: ::1 ::ffff:10.0.0.1 ::ffff:a00:1 64:ff9b::a00:1 2001::1 2002:a00:1:: fc00::1 fe80::1 ff02::1 name`;

test('only addresses on the internet are public', () => {
  expect(special.split(/\s+/).filter(isPublicAddress)).toEqual([]);
  expect(['1.2.3.4', '100.128.0.1', '172.32.0.1', '2600::1'].every(isPublicAddress)).toBe(true);
});

test.each([
  'http://example.com',
  'https://localhost',
  'https://app.localhost',
  'https://127.1',
  'https://2130706433',
  'https://0x7f000001',
  'https://10.0.0.1',
  'https://[::1]',
  'https://[::ffff:127.0.0.1]',
])('%s is refused on a public site, and allowed on a local one', (url) => {
  expect([urlProblem(url, true), urlProblem(url, false)]).toEqual([expect.any(String), null]);
});

test('a name passes only if all of its addresses are public, and those are the ones used', async () => {
  const lookUp = (...addresses: string[]) =>
    promisify(publicLookup(async () => addresses))('a.invalid', { all: true });
  expect(await lookUp('1.2.3.4', '2600::1')).toEqual([
    { address: '1.2.3.4', family: 4 },
    { address: '2600::1', family: 6 },
  ]);
  await expect(lookUp('1.2.3.4', '127.0.0.1')).rejects.toThrow('not a public address');
  await expect(lookUp()).rejects.toThrow('has no address');
});

test('the guard is at the connection: a name that has come to mean loopback is not connected to', async () => {
  const { port, sockets } = await listen();
  const options = { isGuarded: true, resolve: async () => ['127.0.0.1'] };
  expect(urlProblem(`https://a.invalid:${port}`, true)).toBeNull();
  for (const host of ['a.invalid', '127.0.0.1'])
    expect(await post(`https://${host}:${port}`, {}, '{}', options)).toEqual({
      error: `${host} is not a public address.`,
    });
  expect(sockets).toEqual([]);
});

test('an endpoint that says nothing is given up', async () => {
  const { port } = await listen();
  expect(await post(`http://127.0.0.1:${port}`, {}, '{}', { isGuarded: false, timeoutMs: 200 })).toEqual({
    error: 'There was no answer within 0.2 seconds.',
  });
});
