// Redis, dig, curl and dnsmasq, as peers of the TCP proxy, the UDP proxy and the DNS server.
import { existsSync } from 'node:fs'
import { expect, test } from 'vitest'
import { tlsFile } from '../parity/kit/config.ts'
import { accepts, freePort, startProcess } from '../parity/kit/process.ts'
import { folderWith, origin, owned, postern, run, serveShort } from '../support/postern.ts'

const started = async (command, port) => owned(await startProcess(command, { isReady: () => accepts(port) }))
const dig = async (port, ...words) =>
  (await run(['dig', '@127.0.0.1', '-p', `${port}`, '+tries=1', ...words])).stdout.trim()

async function startDnsmasq() {
  const port = await freePort()
  const records = [
    '--host-record=far.example,198.51.100.1,2001:db8::1',
    '--cname=alias.example,far.example',
    '--mx-host=far.example,mail.far.example,5',
    `--txt-record=long.example,${Array(7).fill('x'.repeat(250))}`,
  ]
  const alone = [
    '--conf-file=/dev/null',
    '--no-resolv',
    '--no-hosts',
    '--pid-file=',
    '--local=/example/',
    '--local-ttl=60',
  ]
  await started(
    ['/usr/sbin/dnsmasq', '-k', '-a', '127.0.0.1', '--bind-interfaces', '-p', `${port}`, ...alone, ...records],
    port,
  )
  return `127.0.0.1:${port}`
}

test('redis-cli talks to redis-server through the TCP proxy', async () => {
  const [redis, port] = [await freePort(), await freePort()]
  await started(
    ['redis-server', '--port', `${redis}`, '--bind', '127.0.0.1', '--save', '', '--dir', folderWith()],
    redis,
  )
  await serveShort({ tcp: { port, to: `127.0.0.1:${redis}`, health_check: true } })
  const cli = async (...words) => (await run(['redis-cli', '-p', `${port}`, ...words])).stdout.trim()
  expect([await cli('SETRANGE', 'a', '5000000', 'end'), (await cli('GET', 'a')).length]).toEqual(['5000003', 5_000_003])
  expect((await run(['redis-benchmark', '-p', `${port}`, '-t', 'incr', '-n', '4000', '-P', '8', '-q'])).code).toBe(0)
  expect(Number(await cli('GET', 'counter:__rand_int__'))).toBeGreaterThanOrEqual(4000)
})

test('dig asks dnsmasq through the UDP proxy', async () => {
  const port = await freePort()
  await serveShort({ udp: { port, to: await startDnsmasq() } })
  expect(await dig(port, '+short', 'far.example')).toBe('198.51.100.1')
})

test('dig gets the table and forwarded names, by UDP, TCP and HTTPS', async () => {
  const port = await freePort()
  const many = Array.from({ length: 100 }, (_, i) => `192.0.2.${i}`)
  const gateway = await serveShort({
    tls: { cert: tlsFile('server.pem'), key: tlsFile('server.key') },
    dns: {
      port,
      records: { 'db.one.test': ['127.0.0.1', '::1'], 'many.one.test': many },
      forward: await startDnsmasq(),
    },
    routes: [{ path: '/dns-query', dns: true }],
  })
  for (const [to, way] of [
    [port, '+edns'],
    [port, '+noedns'],
    [port, '+dnssec'],
    [port, '+tcp'],
    [gateway.port, '+https'],
    [gateway.port, '+https-get'],
  ]) {
    const ask = (...question) => dig(to, way, '+short', ...question)
    expect([await ask('DB.one.test'), await ask('db.one.test', 'AAAA')], way).toEqual(['127.0.0.1', '::1'])
    expect((await ask('many.one.test')).split('\n'), way).toEqual(many)
    expect([await ask('alias.example', 'AAAA'), await ask('far.example', 'MX')], way).toEqual([
      'far.example.\n2001:db8::1',
      '5 mail.far.example.',
    ])
    expect(await ask('long.example', 'TXT'), way).toHaveLength(7 * 253 - 1)
    expect(await dig(to, way, 'none.example'), way).toMatch(/status: NXDOMAIN/)
  }
  expect(await dig(port, 'db.one.test')).toMatch(/flags: qr aa rd ra;.*EDNS: version: 0, flags:; udp: 1232/s)
  const doh = ['--doh-url', `https://127.0.0.1:${gateway.port}/dns-query`, '--doh-insecure']
  expect((await run(['curl', '-s', ...doh, `http://db.one.test:${(await origin()).port}/`])).stdout).toBe('origin')
})

test.skipIf(!existsSync('../shared')).for(['udp', 'tls-inspector'])("Envoy's %s.yaml passes check", async (name) => {
  expect((await postern(['check', '-c', `../shared/envoy-examples/${name}.yaml`])).code).toBe(0)
})
