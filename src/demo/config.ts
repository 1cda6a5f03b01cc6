import { bearerAuth } from 'hono/bearer-auth'
import {
  awsRequestSigning,
  bandwidthLimit,
  cache,
  decompressor,
  defineFilter,
  extAuthz,
  fileSystemBuffer,
  headerMutation,
  scraperCache,
  setMetadata,
} from '../library/api.ts'
import type { ShortConfig } from '../short-form/schema.ts'
import { lambdaService, origin } from './origin.ts'
import { tour } from './tour.ts'

const DEMO_FUNCTION = 'arn:aws:lambda:us-west-2:123456789012:function:hello'

const timing = defineFilter('timing', async (request, next) => {
  const start = Date.now()
  const response = await next(request)
  response.headers.set('server-timing', `gateway;dur=${Date.now() - start}`)
  return response
})

const tagged = [
  setMetadata({ metadata: [{ metadata_namespace: 'demo', value: { plan: 'gold' } }] }),
  headerMutation({
    mutations: {
      request_mutations: [{ append: { header: { key: 'x-plan', value: '%DYNAMIC_METADATA(demo:plan)%' } } }],
    },
  }),
]

/** A forward-auth service, which knows one user. */
const authService = (request: Request): Response =>
  request.headers.get('authorization') === 'Bearer ada'
    ? new Response(null, { headers: { 'x-user': 'ada' } })
    : new Response('Who are you?\n', { status: 401 })

const authorized = extAuthz({ handler: authService, allowed_upstream_headers: 'x-user', decision_cache: '10s' })

const inline_credential = { access_key_id: 'AKIDDEMO', secret_access_key: 'demo' }
const signing = awsRequestSigning({
  service_name: 's3',
  region: 'us-west-2',
  credential_provider: { inline_credential },
})

let tries = 0
/** Fails every other request, so that a retry has something to do. */
const flaky = (): Response =>
  tries++ % 2 === 0 ? new Response('Not now.\n', { status: 503 }) : new Response('The second try worked.\n')

/** What runs when there is no config. Each feature has a route here, and a line in tour.ts. */
const demo: ShortConfig = {
  host: '127.0.0.1',
  access_log: true,
  underscores: 'REJECT_REQUEST',
  dns: { records: { 'demo.test': '192.0.2.1' } },
  routes: [
    { path: '/', to: (request: Request) => new Response(tour(new URL(request.url).origin)) },
    {
      prefix: '/api',
      to: origin,
      rewrite: '/echo/',
      request_headers: { 'x-client': '%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%' },
    },
    { prefix: '/tagged', to: origin, rewrite: '/echo/', filters: tagged },
    { path: '/old', redirect: '/hello' },
    { path: '/teapot', respond: { status: 418, body: 'Short and stout.\n' } },
    { path: '/private', to: origin, filters: [bearerAuth({ token: 'demo' })] },
    { prefix: '/members', to: origin, rewrite: '/echo/', filters: [authorized] },
    { prefix: '/signed', to: origin, rewrite: '/echo/', filters: [signing] },
    {
      path: '/function',
      to: { lambda: { arn: DEMO_FUNCTION, credentials: inline_credential }, handler: lambdaService },
    },
    { path: '/zipped', to: origin, filters: [decompressor()] },
    {
      prefix: '/buffered',
      to: origin,
      rewrite: '/stream',
      filters: [fileSystemBuffer({ response: { behavior: 'inject_content_length_if_necessary' } })],
    },
    { path: '/trickle', to: origin, filters: [bandwidthLimit({ limit_kbps: 1 })] },
    { path: '/flaky', to: flaky, retry: { retry_on: '5xx', num_retries: 2 } },
    { path: '/slow', to: origin, timeout: '500ms' },
    { path: '/cached', to: origin, filters: [cache()] },
    { path: '/scraped', to: origin, filters: [scraperCache()] },
    { path: '/dns-query', dns: true },
    { prefix: '/', to: origin, filters: [timing] },
  ],
}

export default demo
