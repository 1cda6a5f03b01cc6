// Runs on Node and in workerd.
import { Hono } from 'hono'
import { ConfigError, createGateway } from 'postern'
import { expect, test } from 'vitest'

const echo = async (request) => {
  const { pathname, search } = new URL(request.url)
  return new Response(`${request.method} ${pathname}${search} ${await request.text()}`.trim())
}
const textOf = async (app, ...request) => (await app.request(...request)).text()

test('the gateway is a Hono app, which can be extended and mounted', async () => {
  const gateway = createGateway({ routes: [{ to: echo }] }).get('/own', (c) => c.text('own'))
  expect(await textOf(gateway, '/a?b', { method: 'POST', body: 'c' })).toBe('POST /a?b c')
  const outer = new Hono().get('/outer', (c) => c.text('outer')).route('/in', gateway)
  expect(await Promise.all(['/outer', '/in/own', '/in/a'].map((path) => textOf(outer, path)))).toEqual([
    'outer',
    'own',
    'GET /in/a',
  ])
  expect(await textOf(gateway.admin, '/stats')).toContain('http.ingress.downstream_rq_2xx: 2\n')
})

test('a bad config throws at once', () => {
  expect(() => createGateway({ routes: [{ prefx: '/', to: echo }] })).toThrow(ConfigError)
})

test.for([
  [{ prefix: '/api', rewrite: '/' }, '/api/a?b', '/a?b'],
  [{ prefix: '/api', rewrite: '/' }, '/api', '/'],
  [{ prefix: '/api/', rewrite: '/v2' }, '/api/a', '/v2/a'],
  [{ path: '/a', rewrite: '/b' }, '/a?c', '/b?c'],
  [{ regex: '/u/(\\d+)', rewrite: '/users/\\1' }, '/u/7', '/users/7'],
])('%j sends %s as %s', async ([route, path, sent]) => {
  expect(await textOf(createGateway({ routes: [{ ...route, to: echo }] }), path)).toBe(`GET ${sent}`)
})

test('routes are tried in written order, whatever hosts they name', async () => {
  const gateway = createGateway({
    routes: [
      { path: '/first', respond: 'first' },
      { hosts: '*.example.com', methods: 'post', respond: 'wildcard' },
      { hosts: 'a.example.com', headers: { 'x-a': '1' }, query: { b: '2' }, respond: 'exact' },
      { path: '/old', redirect: { to: 'https://example.org', status: 308 } },
    ],
  })
  expect(await textOf(gateway, 'http://a.example.com/first', { method: 'POST' })).toBe('first')
  expect(await textOf(gateway, 'http://a.example.com:81/', { method: 'POST' })).toBe('wildcard')
  expect(await textOf(gateway, 'http://a.example.com/?b=2', { headers: { 'x-a': '1' } })).toBe('exact')
  expect((await gateway.request('http://a.example.com/?b=2')).status).toBe(404)
  const moved = await gateway.request('/old?a')
  expect([moved.status, moved.headers.get('location')]).toEqual([308, 'https://example.org/old?a'])
})

test('a service binding is an upstream, and a handler gets env', async () => {
  const routes = [{ path: '/bound', to: { service: 'API' } }, { to: (_, env) => new Response(env.NAME) }]
  const env = { API: { fetch: echo }, NAME: 'from env' }
  const gateway = createGateway({ routes }, { logLevel: 'off' })
  expect(await textOf(gateway, '/bound', {}, env)).toBe('GET /bound')
  expect(await textOf(gateway, '/', {}, env)).toBe('from env')
  expect((await gateway.request('/bound', {}, {})).status).toBe(503)
})

test("a handler's error goes to the log, not to the client", async () => {
  const lines = []
  const to = () => Promise.reject(new Error('inner detail'))
  const response = await createGateway({ routes: [{ to }] }, { log: (_, line) => lines.push(line) }).request('/')
  expect(response.status).toBe(503)
  expect(await response.text()).not.toContain('inner detail')
  expect(lines.join()).toContain('inner detail')
})

test('a body streams at the pace of its reader, and a reader that leaves stops it', async () => {
  let made = 0
  const { promise: stopped, resolve: cancelled } = Promise.withResolvers()
  const pull = (controller) => controller.enqueue(new Uint8Array(32_768).fill(made++))
  const to = () => new Response(new ReadableStream({ pull, cancel: cancelled }))
  const reader = (await createGateway({ routes: [{ to }] }).request('/')).body.getReader()
  expect((await reader.read()).value[0]).toBe(0)
  await new Promise((done) => setTimeout(done, 20))
  expect(made).toBeLessThan(8)
  await reader.cancel()
  await stopped
})

test('a retry sends the body again', async () => {
  const bodies = []
  const to = async (request) => new Response(null, { status: bodies.push(await request.text()) < 2 ? 503 : 204 })
  const gateway = createGateway({ routes: [{ to, retry: { retry_on: '5xx' } }] })
  expect((await gateway.request('/', { method: 'POST', body: 'again' })).status).toBe(204)
  expect(bodies).toEqual(['again', 'again'])
})

test("a path that normalisation would move cannot slip past the app's own middleware", async () => {
  const refuse = (c) => c.text('no', 401)
  const plain = createGateway({ routes: [{ to: echo }] })
  expect(await textOf(plain, 'http://a//admin/x')).toBe('GET /admin/x')
  const apps = [
    createGateway({ routes: [{ to: echo }] }).use('/admin/*', refuse),
    new Hono().use('/admin/*', refuse).route('/', plain),
  ]
  for (const app of apps) {
    for (const path of ['//admin/x', '/a/..;/admin/x']) {
      const response = await app.request(`http://a${path}`)
      expect([response.status, response.headers.get('location')]).toEqual([307, '/admin/x'])
    }
    expect((await app.request('/%61dmin/x')).status).toBe(401)
  }
})

test("a body that the app's own middleware has read still arrives", async () => {
  const gateway = createGateway({ routes: [{ to: echo }] }).use((c, next) => c.req.text().then(next))
  expect(await textOf(gateway, '/', { method: 'POST', body: 'read twice' })).toBe('POST / read twice')
})

test('a bare number is a status', async () => {
  expect((await createGateway({ routes: [{ respond: 410 }] }).request('/')).status).toBe(410)
})

test('the admin pages have a path only when there is a token', async () => {
  const routes = [{ respond: 'the site' }]
  const headers = { authorization: 'Bearer hunter2' }
  expect(await (await createGateway({ routes }).request('/_postern/stats', { headers })).text()).toBe('the site')
  const gateway = createGateway({ admin: { token: { inline_string: 'hunter2' } }, routes })
  expect(await (await gateway.request('/_posterns')).text()).toBe('the site')
  expect((await gateway.request('/_postern/stats')).status).toBe(401)
  expect(await (await gateway.request('/_postern', { headers })).text()).toContain('<title>Postern</title>')
  const { server, http } = await (await gateway.request('/_postern/live', { headers })).json()
  expect([server.isOneIsolate, http.completed]).toEqual([globalThis.navigator?.userAgent === 'Cloudflare-Workers', 1])
})
