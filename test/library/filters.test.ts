// Runs on Node and in workerd.
import { bearerAuth } from 'hono/bearer-auth'
import { cors } from 'hono/cors'
import { etag } from 'hono/etag'
import { jwt, sign } from 'hono/jwt'
import { validator } from 'hono/validator'
import { awsRequestSigning, createGateway, defineFilter, headerMutation, setMetadata } from 'postern'
import { expect, test } from 'vitest'

const mirror = async (request) =>
  Response.json({
    path: new URL(request.url).pathname,
    body: await request.text(),
    ...Object.fromEntries(request.headers),
  })
const gatewayWith = (...filters) => createGateway({ filters, routes: [{ to: mirror }] }, { logLevel: 'off' })
const seenBy = async (gateway, ...request) => (await gateway.request(...request)).json()

const mark = (name) =>
  defineFilter(name, (request, next) => {
    request.headers.append('x-marks', name)
    return next()
  })

test('common filters run in order, then the route adds its own or leaves some out', async () => {
  const gateway = createGateway({
    filters: [mark('a'), mark('b')],
    routes: [{ path: '/own', to: mirror, filters: [mark('c')], disable: 'a' }, { to: mirror }],
  })
  expect((await seenBy(gateway, '/'))['x-marks']).toBe('a, b')
  expect((await seenBy(gateway, '/own'))['x-marks']).toBe('b, c')
})

test('a filter replaces both bodies, and their lengths follow', async () => {
  const louder = defineFilter('louder', async (request, next) => {
    const response = await next(new Request(request, { body: `${await request.text()}!!` }))
    return new Response(`${await response.text()}   `, response)
  })
  const response = await gatewayWith(louder).request('/', { method: 'POST', body: 'hi' })
  const text = await response.text()
  expect(JSON.parse(text)).toMatchObject({ body: 'hi!!', 'content-length': '4' })
  expect(response.headers.get('content-length')).toBe(String(text.length))
})

test('a filter that throws, or forgets to answer, lets nothing through', async () => {
  for (const handler of [() => Promise.reject(new Error('no')), () => {}]) {
    const response = await gatewayWith(defineFilter('broken', handler)).request('/')
    expect([response.status, await response.text()]).toEqual([500, 'a filter failed; see the log'])
  }
})

test("reroute cannot dodge the new route's filters", async () => {
  const move = defineFilter('move', (request, next, { reroute }) => {
    reroute()
    return next(new Request(new URL('/admin', request.url), request))
  })
  const gateway = createGateway({
    routes: [
      { path: '/admin', to: mirror, filters: [bearerAuth({ token: 'abc' })] },
      { respond: 'public', filters: [move] },
    ],
  })
  expect((await gateway.request('/')).status).toBe(401)
  expect((await seenBy(gateway, '/', { headers: { authorization: 'Bearer abc' } })).path).toBe('/admin')
})

test('cors and etag work as filters', async () => {
  const gateway = createGateway({
    filters: [cors({ origin: 'https://a.test' }), etag()],
    routes: [{ respond: 'same' }],
  })
  const headers = { origin: 'https://a.test' }
  expect((await gateway.request('/', { method: 'OPTIONS', headers })).status).toBe(204)
  const first = await gateway.request('/', { headers })
  expect([first.headers.get('access-control-allow-origin'), await first.text()]).toEqual(['https://a.test', 'same'])
  expect((await gateway.request('/', { headers: { 'if-none-match': first.headers.get('etag') } })).status).toBe(304)
})

test("jwt refuses, or hands its claims to the route's headers", async () => {
  const request_headers = { 'x-user': '%DYNAMIC_METADATA(hono:jwtPayload:sub)%' }
  const gateway = createGateway({
    filters: [jwt({ secret: 's', alg: 'HS256' })],
    routes: [{ to: mirror, request_headers }],
  })
  expect((await gateway.request('/')).status).toBe(401)
  const authorization = `Bearer ${await sign({ sub: 'u7' }, 's')}`
  expect((await seenBy(gateway, '/', { headers: { authorization } }))['x-user']).toBe('u7')
})

test('a body that middleware has read still reaches the upstream', async () => {
  const init = { method: 'POST', body: '{ "a": 1 }', headers: { 'content-type': 'application/json' } }
  expect((await seenBy(gatewayWith(validator('json', (value) => value)), '/', init)).body).toBe('{ "a": 1 }')
})

test('the builders make the built-in filters', async () => {
  const header = { key: 'x-plan', value: '%DYNAMIC_METADATA(app:plan)%' }
  const gateway = gatewayWith(
    setMetadata({ metadata: [{ metadata_namespace: 'app', value: { plan: 'gold' } }] }),
    headerMutation({ mutations: { request_mutations: [{ append: { header } }] } }),
  )
  expect((await seenBy(gateway, '/'))['x-plan']).toBe('gold')
})

test('a signature does not follow a request to another route', async () => {
  const inline_credential = { access_key_id: 'AKID', secret_access_key: 's' }
  const signing = awsRequestSigning({ service_name: 'sqs', region: 'r', credential_provider: { inline_credential } })
  const move = defineFilter('move', (request, next, { reroute }) => {
    reroute()
    return next(new Request(new URL('/other', request.url)))
  })
  const to = (request) => Response.json(request.headers.has('authorization'))
  const isSigned = async (config) => (await createGateway(config, { notices: false }).request('/a')).json()
  expect(await isSigned({ routes: [{ path: '/a', to, filters: [signing, move] }, { to }] })).toBe(false)
  expect(await isSigned({ filters: [signing, move], routes: [{ path: '/a', to }, { to }] })).toBe(true)
})
