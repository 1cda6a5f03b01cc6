// The proxy's store: across restarts and crashes, and as `list`, `show` and `purge` see it.
import { readdirSync, readFileSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createGateway, scraperCache } from 'postern'
import { expect, onTestFinished, test } from 'vitest'
import { eventually } from '../parity/kit/process.ts'
import { noise } from '../parity/kit/views.ts'
import { folderWith, origin } from '../support/postern.ts'
import { startScrape } from '../support/scrape.ts'

const filesIn = (folder) => readdirSync(join(folder, 'cache')).map((name) => join(folder, 'cache', name))
const NOW = { headers: { 'x-dh-cache-freshness': 'now' } }

test('fill, kill, stop the origin: `any` serves the same bytes, and `now` fails without harm', async () => {
  const page = noise(600_000)
  const [site, first] = [await origin((_, response) => response.end(page)), await startScrape()]
  await first.get(site.url)
  await Promise.all([first.stop(), site.stop()])
  const proxy = await startScrape([], { folder: first.folder })
  expect(await proxy.get(site.url, NOW)).toMatchObject({ status: 503, gid: expect.any(String) })
  expect((await proxy.get(site.url)).bytes.equals(page)).toBe(true)
})

test('offline, only what is stored is served', async () => {
  const [site, first] = [await origin(), await startScrape()]
  await first.get(site.url)
  const { get } = await startScrape(['--offline'], { folder: first.folder })
  const replies = [await get(site.url), await get(site.url, NOW), await get(`${site.url}/new`)]
  expect([replies.map(({ status }) => status), site.seen.length]).toEqual([[200, 504, 504], 1])
})

test('an entry that was cut short is a miss: logged, fetched again and replaced', async () => {
  const [site, proxy] = [await origin(), await startScrape()]
  const { gid } = await proxy.get(site.url)
  const [file] = filesIn(proxy.folder)
  truncateSync(file, readFileSync(file).length - 2)
  expect((await proxy.cli('show', gid)).stderr).toContain('damaged')
  expect([(await proxy.get(site.url)).body, (await proxy.get(site.url)).body, site.seen.length]).toEqual([
    'origin',
    'origin',
    2,
  ])
  expect(proxy.output()).toContain('a damaged entry')
})

test('a reply that breaks is not stored', async () => {
  const site = await origin((_, response) => response.write('half', () => response.destroy()))
  const proxy = await startScrape()
  await expect(proxy.get(site.url)).rejects.toThrow()
  expect(filesIn(proxy.folder)).toEqual([])
})

test('ttl frees the disk without anyone asking for the entry, after a restart too', async () => {
  const folder = folderWith()
  let now = Date.now()
  function open() {
    const to = () => new Response('page')
    const routes = [{ path: '/brief', to, overrides: { scraper_cache: { ttl: 'minute' } } }, { to }]
    const gateway = createGateway(
      { filters: [scraperCache({ disk: join(folder, 'cache') })], routes },
      { now: () => now },
    )
    onTestFinished(() => gateway.close())
    return gateway
  }
  const first = open()
  for (const path of ['/brief', '/lasting']) await (await first.request(path)).text()
  await first.close()
  expect(filesIn(folder)).toHaveLength(2)
  now += 61_000
  const second = open()
  expect((await second.request('/lasting')).headers.has('x-dh-cache-created-at')).toBe(true)
  await eventually(() => filesIn(folder).length === 1)
  now += 7 * 86_400_000
  await eventually(() => filesIn(folder).length === 0)
})

test('a GID leads to the request and the reply, with no credential on disk or on screen', async () => {
  const site = await origin((_, response) => response.setHeader('set-cookie', 'sid=minted; Path=/').end('page \n'))
  const proxy = await startScrape()
  const headers = {
    authorization: 'Bearer hush',
    cookie: 'a=hush; hush',
    'x-api-key': 'hush',
    referer: 'http://a/?token=hush',
  }
  for (const [type, body, shown] of [
    ['application/x-www-form-urlencoded', 'user=ann&password=hush', 'user=ann&password=[redacted]'],
    ['application/x-www-form-urlencoded', '{"a":[{"token":"hush"}],"n":1}', '{"a":[{"token":"[redacted]"}],"n":1}'],
    ['application/x-www-form-urlencoded', 'u%5Bpass%5D=hush&d=%7B%22token%22%3A%22hush%22%7D&a=1;pwd=hush&b=2', 'b=2'],
    ['application/json', '{"id":"password","value":"hush"}', 'which was not kept'],
    ['text/xml', '<password>hush</password>', 'which was not kept'],
    ['text/plain', '<b>plain</b>', '<b>plain</b>'],
  ]) {
    const request = { method: 'POST', headers: { ...headers, 'content-type': type }, body }
    const { gid } = await proxy.get(`${site.url}/in?keyword=hat&api_key=hush`, request)
    const { stdout } = await proxy.cli('show', gid)
    for (const part of [gid, `POST ${site.url}/in?keyword=hat&api_key=[redacted]`, shown, 'HTTP 200', 'page'])
      expect(stdout).toContain(part)
    expect(stdout).not.toMatch(/hush|minted/)
    expect((await proxy.cli('show', gid, '--body')).stdout).toBe('page \n')
  }
  for (const file of filesIn(proxy.folder)) expect(readFileSync(file, 'latin1')).not.toContain('hush')
})

test('list, and purge by GID, host or age, while the proxy runs', async () => {
  const [site, other, proxy] = [await origin(), await origin(undefined, { address: '127.0.0.2' }), await startScrape()]
  const gids = []
  for (const url of [`${site.url}/a`, `${site.url}/b`, `${site.url}/c`, `http://127.0.0.2:${other.port}/`])
    gids.push((await proxy.get(url)).gid)
  const listed = async (...words) => (await proxy.cli('list', ...words)).stdout.match(/^\S+/gm) ?? []
  const purged = async (...words) => (await proxy.cli('purge', ...words)).stdout
  expect([await listed(), await listed('127.0.0.2')]).toEqual([gids, gids.slice(3)])
  for (const words of [[], ['--older-than', '3'], ['--all', 'a.test'], ['http://a.test']])
    expect((await proxy.cli('purge', ...words)).code).toBe(1)
  expect([await purged(gids[0]), await purged('127.0.0.2'), await purged('--older-than', 'hour')].join('')).toBe(
    'purged 1\npurged 1\npurged 0\n',
  )
  expect(await listed()).toEqual(gids.slice(1, 3))
  expect(await proxy.cli('show', gids[0])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('nothing is stored'),
  })
  expect(await purged('--older-than', '0.01s')).toBe('purged 2\n')
  await proxy.get(`${site.url}/b`)
  expect([site.seen.length, await purged('--all')]).toEqual([4, 'purged 1\n'])
})

test('a failure does not displace a success that is still arriving', async () => {
  const held = []
  const site = await origin((_, response) => {
    if (held.length > 0) return response.writeHead(503).end()
    response.write('slow ')
    held.push(response)
  })
  const { get, folder } = await startScrape()
  const failing = { headers: { 'x-dh-cache-serve-failures': 'true' } }
  const first = get(site.url)
  // Once its head has come, `now` no longer joins the first fetch.
  await eventually(() => held[0])
  await sleep(200)
  expect((await get(site.url, { headers: { ...failing.headers, ...NOW.headers } })).status).toBe(503)
  held[0].end('page')
  await first
  expect([(await get(site.url, failing)).body, filesIn(folder).length]).toEqual(['slow page', 1])
})

test('requests that wait for an origin which fails share the failure', async () => {
  const site = await origin((_, response) => setTimeout(() => response.destroy(), 500))
  const { get } = await startScrape()
  const replies = await Promise.all(Array.from({ length: 5 }, () => get(site.url, { method: 'POST', body: 'a' })))
  expect([replies.map(({ status }) => status), site.seen.length]).toEqual([Array(5).fill(503), 1])
})
