// The forward proxy: what it passes on, whom it trusts, and where it refuses to go.
import { once } from 'node:events'
import { cpSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import http from 'node:http'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { readArguments } from '../../src/cli/arguments.ts'
import { proxySettings, readScrapeConfig } from '../../src/cli/scrape/settings.ts'
import { TargetGuard } from '../../src/platform/node/forward-proxy/target-guard.ts'
import { tlsFile } from '../parity/kit/config.ts'
import { keyPair, listen, requestBytes, sendBytes } from '../parity/kit/http.ts'
import { eventually, freePort } from '../parity/kit/process.ts'
import { folderWith, origin, owned, postern } from '../support/postern.ts'
import { startScrape, upstreamProxy } from '../support/scrape.ts'

const secure = keyPair('server')

test.for([
  ['HTTP', {}],
  ['HTTPS', { secure }],
  ['HTTP/2', { secure, h2: true }],
])('an %s origin gets the request as it was sent, once', async ([, options]) => {
  const [site, proxy] = [await origin(undefined, options), await startScrape()]
  const headers = {
    accept: 'a/b',
    'x-dh-cache-freshness': 'day',
    'proxy-connection': 'close',
    'x-envoy-retry-on': '5xx',
  }
  const ask = () => proxy.get(`${site.url}/a//b%2F?q=1`, { method: 'POST', headers, body: 'hello' })
  const [first, second] = [await ask(), await ask()]
  expect([first.body, second.body, second.gid]).toEqual(['origin', 'origin', first.gid])
  expect(second.headers['x-dh-cache-created-at']).toMatch(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{6} \+0000 UTC$/)
  expect(first.headers.server).toBeUndefined()
  expect(site.seen).toMatchObject([{ method: 'POST', target: '/a//b%2F?q=1' }])
  const names = site.seen[0].headers.map(([name]) => name).filter((name) => !/^(:|host$)/.test(name))
  expect(names.sort()).toEqual(['accept', 'content-length'])
})

test("the origin's certificate is verified, for its issuer and its name", async () => {
  const site = await origin(undefined, { secure })
  const misnamed = await origin(undefined, { secure, address: '127.0.0.2' })
  const [stranger, trusting] = [
    await startScrape([], { env: {} }),
    await startScrape(['--origin-ca', tlsFile('ca.pem')], { env: {} }),
  ]
  const refused = { status: 503, body: expect.stringContaining('CERTIFICATE_VERIFY_FAILED') }
  expect(await stranger.get(site.url)).toMatchObject(refused)
  expect(await trusting.get(`https://127.0.0.2:${misnamed.port}/`)).toMatchObject(refused)
  expect([site.seen, misnamed.seen]).toEqual([[], []])
  expect((await trusting.get(site.url)).status).toBe(200)
})

test('the CA is made once, its key is private, and it is never replaced unasked', async () => {
  const first = await startScrape()
  const { folder, caPath } = first
  const [certificate, keyPath] = [readFileSync(caPath, 'utf8'), join(folder, 'ca-key.pem')]
  expect(first.output()).toContain(`--cacert ${caPath}`)
  expect([statSync(keyPath).mode & 0o777, certificate.includes('PRIVATE')]).toEqual([0o600, false])
  rmSync(caPath)
  await startScrape([], { folder })
  expect(readFileSync(caPath, 'utf8')).toBe(certificate)
  writeFileSync(keyPath, readFileSync(keyPath).subarray(0, 100))
  expect(await first.cli()).toMatchObject({ code: 1, stderr: expect.stringContaining('is damaged') })
  rmSync(keyPath)
  expect(await first.cli()).toMatchObject({ code: 1, stderr: expect.stringContaining('is missing') })
})

test('a data folder of format 1 opens whole', async () => {
  const folder = folderWith()
  cpSync('fixtures/scrape-format-1', folder, { recursive: true })
  const proxy = await startScrape(['--offline'], { folder })
  expect(await proxy.get('https://example.test/kept?a=1')).toMatchObject({ status: 200, body: 'kept for good' })
  expect(readFileSync(proxy.caPath)).toEqual(readFileSync('fixtures/scrape-format-1/ca.pem'))
  expect((await proxy.cli('list')).stdout).toContain('GET https://example.test/kept?a=1')
})

test.for(['http', 'https'])('fetches go through an %s proxy, whose password stays with it', async (scheme) => {
  const [plain, site, upstream] = [
    await origin(),
    await origin(undefined, { secure }),
    await upstreamProxy('ann:p@ss', scheme === 'https' && secure),
  ]
  const through = (password) =>
    startScrape(['--upstream-proxy', `${scheme}://ann:${password}@127.0.0.1:${upstream.port}`, '-l', 'debug'])
  const urls = [`http://example.test:${plain.port}/a`, `https://example.test:${site.port}/b`]
  const [right, wrong] = [await through('p%40ss'), await through('guess')]
  for (const url of urls) expect((await right.get(url)).body).toBe('origin')
  expect(upstream.seen).toEqual([`GET ${urls[0]}`, `CONNECT example.test:${site.port}`])
  for (const url of urls)
    expect(await wrong.get(url)).toMatchObject({ status: 502, body: expect.stringContaining('407') })
  const misnamed = await origin(undefined, { secure: keyPair('stranger') })
  for (const _ of ['once', 'and it still runs'])
    expect((await right.get(`https://example.test:${misnamed.port}`)).status).toBe(503)
  expect(JSON.stringify([site.seen, right.output(), wrong.output()])).not.toMatch(/proxy-auth|p%40ss|p@ss|guess/)
})

test('credentials are asked of plain requests and tunnels, and go no further', async () => {
  const proxy = await startScrape(['--credentials', 'ann:sesame'])
  for (const site of [await origin(), await origin(undefined, { secure })]) {
    expect((await proxy.get(site.url, { credentials: 'ann:sesame' })).status).toBe(200)
    for (const credentials of [undefined, 'ann:sesam', 'ann:'])
      expect(await proxy.get(site.url, { credentials })).toMatchObject({
        status: 407,
        headers: { 'proxy-authenticate': expect.stringMatching(/^Basic/) },
      })
    expect(JSON.stringify(site.seen) + proxy.output()).not.toMatch(/proxy-auth|sesame/)
  }
})

test('any address but loopback needs credentials, and then has the guard on', () => {
  const settingsFor = (host, env) =>
    proxySettings(readArguments(['scrape', '--host', host], {}), readScrapeConfig(), env)
  for (const host of ['0.0.0.0', '::', '192.0.2.1']) {
    expect(() => settingsFor(host, {})).toThrow('needs credentials')
    expect(settingsFor(host, { POSTERN_PROXY_CREDENTIALS: 'a:b' })).toMatchObject({ credentials: 'a:b', allow: [] })
  }
  expect(settingsFor('::1', {})).toMatchObject({ port: 2933, allow: undefined })
})

test('the guard takes only public or allowed addresses', () => {
  const guard = new TargetGuard(['10.1.0.0/16', '*.corp.test'])
  const isRefused = (address, hostname = 'a.test') => {
    try {
      return Boolean(guard.check({ hostname, port: 80 }, address))
    } catch ({ reply }) {
      return reply.status === 403
    }
  }
  const inside = `127.0.0.9 0.0.0.0 10.2.0.1 172.16.0.1 192.168.1.1 169.254.0.1 100.64.0.1 224.0.0.1
    :: ::1 fe80::1 fd00::1 ::ffff:10.2.0.1 ::a02:1 64:ff9b::a02:1 2002:a02:1::`.split(/\s+/)
  expect(inside.filter((address) => !isRefused(address))).toEqual([])
  expect(['11.0.0.1', '2600::1', '10.1.2.3', '::ffff:10.1.2.3'].filter((address) => isRefused(address))).toEqual([])
  expect([isRefused('10.2.0.1', 'a.corp.test'), isRefused('10.2.0.1', 'acorp.test')]).toEqual([false, true])
})

test('the guard goes by the resolved address, however the target is spelt', async () => {
  const [site, allowed] = [await origin(), await origin(undefined, { address: '127.0.0.2' })]
  const proxy = await startScrape(['--allow', '127.0.0.2'])
  for (const host of ['127.0.0.1', 'localhost', '0x7f.1', '2130706433', '[::ffff:127.0.0.1]']) {
    const authority = `${host}:${site.port}`
    expect((await sendBytes(proxy.port, requestBytes(`GET http://${authority}/`))).status).toBe(403)
    expect((await proxy.connect(authority)).status).toBe(403)
  }
  expect(site.seen).toEqual([])
  expect((await proxy.get(`http://127.0.0.2:${allowed.port}/`)).status).toBe(200)
})

test('it never connects to itself, and takes no request that is not for a proxy', async () => {
  const [site, port] = [await origin(), await freePort()]
  const looped = await startScrape(['--upstream-proxy', `http://localhost:${port}`], { port })
  expect((await looped.get(site.url)).status).toBe(403)
  const proxy = await startScrape()
  for (const url of [proxy.url, `https://localhost:${proxy.port}`]) expect((await proxy.get(url)).status).toBe(403)
  for (const line of [
    'GET /',
    'CONNECT 127.0.0.1',
    'CONNECT a@127.0.0.1:1',
    'GET http://127.0.0.1:0/',
    'GET ftp://127.0.0.1/',
  ])
    expect((await sendBytes(proxy.port, requestBytes(line, { host: `127.0.0.1:${site.port}` }))).status).toBe(400)
  expect(site.seen).toEqual([])
})

test('a tunnel takes plain HTTP and WebSockets, for its own host alone', async () => {
  const server = http.createServer((_, response) => response.end('page'))
  new WebSocketServer({ server }).on('connection', (socket) => socket.on('message', (text) => socket.send(`${text}!`)))
  const [{ port }, proxy] = [owned(await listen(server)), await startScrape()]
  const tunnel = async () => {
    const { socket } = await proxy.connect(`127.0.0.1:${port}`)
    return { createConnection: () => socket }
  }
  for (const [host, status] of Object.entries({ '127.0.0.1': 200, '127.0.0.2': 421 })) {
    const [response] = await once(http.get({ ...(await tunnel()), headers: { host } }), 'response')
    expect(response.resume().statusCode).toBe(status)
  }
  const client = new WebSocket(`ws://127.0.0.1:${port}/`, await tunnel())
  await once(client, 'open')
  client.send('hi')
  expect(String(await once(client, 'message').then(([text]) => text))).toBe('hi!')
  client.terminate()
})

test('a client that does not speak TLS properly is dropped, with a hint', async () => {
  const proxy = await startScrape(['--offline'])
  const { socket } = await proxy.connect('example.test:443')
  await once(
    socket
      .on('error', () => {})
      .resume()
      .end(Buffer.from('16030100020000', 'hex')),
    'close',
  )
  expect(await eventually(() => /does it trust/.test(proxy.output()))).toBe(true)
})

test("Till's config loads, and a mistake in it is located", async () => {
  const cwd = folderWith({
    'till.yaml':
      'token: abc\ncache:\n  disabled: false\n  ttl: "week"\n  freshness: "any"\n  serve-failures: true\ntimeout: 200ms\n',
    'bad.yaml': 'cache:\n  ttl: weak\nproxy-file: a.txt\n',
  })
  const site = await origin(({ target }, response) => target === '/' && response.writeHead(404).end())
  const proxy = await startScrape(['-c', join(cwd, 'till.yaml')])
  expect([(await proxy.get(site.url)).status, (await proxy.get(site.url)).status, site.seen.length]).toEqual([
    404, 404, 1,
  ])
  expect((await proxy.get(`${site.url}/silent`)).status).toBe(504)
  expect(proxy.output()).toContain('`token` is ignored')
  const { code, stderr } = await postern(['scrape', '-c', 'bad.yaml'], { cwd })
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/bad.yaml:2:.*did you mean `week`.*\nbad.yaml:3:.*upstream_proxy/),
  ])
})
