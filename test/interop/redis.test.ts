// The Redis store, against a real redis-server.
import { describe, expect, test } from 'vitest'
import { openNodeStore } from '../cache/node-stores.ts'
import { storeContract } from '../cache/store-contract.ts'
import { tlsFile } from '../parity/kit/config.ts'
import { header, requestBytes, sendBytes } from '../parity/kit/http.ts'
import { accepts, eventually, freePort, startProcess } from '../parity/kit/process.ts'
import { folderWith, origin, owned, run, serveShort, textOf } from '../support/postern.ts'

const PASSWORD = 'hunter2'

async function startRedis(chosen, portFlags = (port) => ['--port', port]) {
  const port = chosen ?? (await freePort())
  const flags = ['--bind', '127.0.0.1', '--save', '', '--dir', folderWith(), '--requirepass', PASSWORD]
  const running = owned(
    await startProcess(['redis-server', ...portFlags(`${port}`), ...flags], { isReady: () => accepts(port) }),
  )
  const cli = async (...words) =>
    (await run(['redis-cli', '-p', `${port}`, ...words], { env: { REDISCLI_AUTH: PASSWORD } })).stdout.trim()
  return { ...running, port, cli, url: `redis://:${PASSWORD}@127.0.0.1:${port}` }
}

async function gatewayOn(redis, upstream) {
  const gateway = await serveShort({ filters: [{ cache: { redis } }], routes: [{ to: upstream.url }] })
  async function get(path = '/') {
    const response = await sendBytes(gateway.port, requestBytes(`GET ${path}`))
    expect([response.status, String(response.body)]).toEqual([200, 'page'])
    return header(response, 'cache-status')
  }
  const hits = (path) => eventually(async () => (await get(path)).includes('; hit'))
  const stat = async (name) =>
    Number((await textOf(`${gateway.adminUrl}/stats?filter=cache.redis.${name}$`)).split(': ')[1])
  return { ...gateway, get, hits, stat }
}

const cacheable = () =>
  origin((_, response) => response.writeHead(200, { 'cache-control': 'max-age=600', 'cache-tag': 'a' }).end('page'))

describe('redis', () =>
  storeContract(async () => openNodeStore('redis', { url: { inline_string: (await startRedis()).url } })))

test('a fleet shares entries and purges, and shows its password nowhere', async () => {
  const [redis, upstream] = [await startRedis(), await cacheable()]
  const [first, second] = [await gatewayOn(redis.url, upstream), await gatewayOn(redis.url, upstream)]
  await first.hits()
  expect(await second.get()).toContain('; hit')
  expect(upstream.seen).toHaveLength(1)
  expect(Number(await redis.cli('TTL', await redis.cli('RANDOMKEY')))).toBeGreaterThan(500)
  await redis.cli('SET', 'postern:not-ours', 'kept')
  expect(await textOf(`${second.adminUrl}/cache/purge?tag=a`, { method: 'POST' })).toBe('{"purged":1}')
  expect(await first.get()).toContain('fwd=uri-miss')
  expect(first.output() + (await textOf(`${first.adminUrl}/config_dump`))).not.toContain(PASSWORD)
})

test('Redis that is down, hung, full or damaged gives misses, and the cache comes back', async () => {
  const port = await freePort()
  const gateway = await gatewayOn({ url: `redis://:${PASSWORD}@127.0.0.1:${port}`, timeout: '0.3s' }, await cacheable())
  await gateway.get()
  expect(gateway.output()).toContain('cache redis: Redis is not available')
  expect((await fetch(`${gateway.adminUrl}/cache/purge?tag=a`, { method: 'POST' })).status).toBe(503)

  const redis = await startRedis(port)
  await gateway.hits()
  await redis.cli('APPEND', await redis.cli('RANDOMKEY'), 'junk')
  expect(await gateway.get()).toContain('fwd=uri-miss')
  expect(await gateway.stat('damaged')).toBe(1)
  await gateway.hits()

  process.kill(redis.pid, 'SIGSTOP')
  expect(await gateway.get()).toContain('fwd=uri-miss')
  process.kill(redis.pid, 'SIGCONT')
  await gateway.hits()

  await redis.cli('CONFIG', 'SET', 'maxmemory', '1')
  await gateway.get('/other')
  await eventually(() => gateway.output().includes('OOM'))

  await redis.stop()
  await gateway.get()
  await startRedis(port)
  await gateway.hits()
  expect(await gateway.stat('errors')).toBeGreaterThan(3)
  expect(gateway.output()).not.toContain(PASSWORD)
})

test('rediss:// verifies the server', async () => {
  const files = ['--tls-cert-file', tlsFile('server.pem'), '--tls-key-file', tlsFile('server.key')]
  const { port } = await startRedis(undefined, (chosen) => [
    '--port',
    '0',
    '--tls-port',
    chosen,
    ...files,
    '--tls-auth-clients',
    'no',
  ])
  const url = `rediss://:${PASSWORD}@localhost:${port}`
  const upstream = await cacheable()
  await (await gatewayOn({ url, trusted_ca: { filename: tlsFile('ca.pem') } }, upstream)).hits()
  const wary = await gatewayOn(url, upstream)
  expect(await wary.get()).toContain('fwd=uri-miss')
  expect(wary.output()).toContain('certificate')
})
