// The disk store through crashes, damage and failure.
import { cpSync, readdirSync, rmSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { header, requestBytes, sendBytes } from '../parity/kit/http.ts'
import { POSTERN } from '../parity/kit/launchers.ts'
import { eventually } from '../parity/kit/process.ts'
import { noise } from '../parity/kit/views.ts'
import { folderWith, origin, serveShort, textOf } from '../support/postern.ts'

const BODY = noise(1_000_000)

async function site() {
  const upstream = await origin(({ target }, response) => {
    response.writeHead(200, { 'cache-control': 'max-age=600' })
    if (target === '/endless') response.write(BODY)
    else response.end(BODY)
  })
  const folder = folderWith()
  async function start(options) {
    const gateway = await serveShort(
      { filters: [{ cache: { disk: folder } }], routes: [{ name: 'site', to: upstream.url }] },
      options,
    )
    async function get(path = '/') {
      const response = await sendBytes(gateway.port, requestBytes(`GET ${path}`))
      expect(response.whole && response.body.equals(BODY)).toBe(true)
      return header(response, 'cache-status')
    }
    const counted = (name) =>
      eventually(async () => /: [1-9]/.test(await textOf(`${gateway.adminUrl}/stats?filter=cache.disk.${name}$`)))
    return { ...gateway, get, counted }
  }
  return { folder, start }
}

test('entries outlive kill -9, half an entry does not, and two processes share them', async () => {
  const { folder, start } = await site()
  const first = await start()
  await first.get()
  await first.counted('writes')
  first.get('/endless').catch(() => {})
  await eventually(() => readdirSync(folder).length === 2)
  await first.stop()

  const [second, third] = [await start(), await start()]
  expect(await second.get()).toContain('; hit')
  await eventually(() => readdirSync(folder).length === 1)
  expect(await textOf(`${third.adminUrl}/cache/purge?prefix=http://example.test/`, { method: 'POST' })).toBe(
    '{"purged":1}',
  )
  expect(await second.get()).toContain('fwd=uri-miss')
})

test('a damaged entry is a miss, a counter and a log line, and is replaced', async () => {
  const { folder, start } = await site()
  const gateway = await start()
  await gateway.get()
  await gateway.counted('writes')
  truncateSync(join(folder, readdirSync(folder)[0]), 500_000)
  expect(await gateway.get()).toContain('fwd=uri-miss')
  await gateway.counted('damaged')
  expect(gateway.output()).toContain('cache disk: a damaged entry is dropped')
  await eventually(async () => (await gateway.get()).includes('; hit'))
})

test('a folder that cannot be used fails no request, and one that has gone is made again', async () => {
  const { folder, start } = await site()
  const gateway = await start()
  rmSync(folder, { recursive: true })
  writeFileSync(folder, '')
  await gateway.get()
  await gateway.counted('errors')
  expect(gateway.output()).toContain('cache disk: ENOTDIR')
  rmSync(folder)
  await eventually(async () => (await gateway.get()).includes('; hit'))
})

test('a disk that fills in mid-body fails no request, and no file is left', async () => {
  const { folder, start } = await site()
  const gateway = await start({ program: ['sh', '-c', 'ulimit -f 600; exec "$@"', 'sh', ...POSTERN] })
  await gateway.get()
  await gateway.counted('errors')
  expect(gateway.output()).toContain('cache disk: EFBIG')
  await eventually(() => readdirSync(folder).length === 0)
})

test('entries in format 1 are served', async () => {
  const disk = folderWith()
  cpSync('fixtures/cache-format-1', disk, { recursive: true })
  const filters = [{ cache: { disk, allowed_vary_headers: 'accept-language' } }]
  const { port } = await serveShort({ filters, routes: [{ name: 'site', to: 'http://127.0.0.1:1' }] })
  for (const language of ['en', 'fr']) {
    const response = await sendBytes(port, requestBytes('GET /page?a=1', { 'accept-language': language }))
    expect([response.status, header(response, 'etag'), String(response.body)]).toEqual([
      200,
      '"v1"',
      `page in ${language}`,
    ])
  }
})

test('an error that is stale as it arrives is not served to a request that waited for it', async () => {
  const upstream = await origin((_, response) => {
    const isFirst = upstream.seen.length === 1
    const headers = { 'cache-control': 'max-age=1, stale-if-error=600', age: '100' }
    setTimeout(() => response.writeHead(isFirst ? 503 : 200, headers).end('a'), isFirst ? 300 : 0)
  })
  const filters = [{ cache: { disk: folderWith(), postern: { any_status: true } } }]
  const { url } = await serveShort({ filters, routes: [{ to: upstream.url }] })
  const first = fetch(url)
  await eventually(() => upstream.seen.length)
  expect([(await fetch(url)).status, (await first).status]).toEqual([200, 503])
})
