import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { addHeader, diskCache, fileLog, memoryCache, route, textFormat } from '../kit/config.ts'
import { header } from '../kit/http.ts'
import { brief, received, repeat, tally } from '../kit/views.ts'

// The query says how to answer: `?status=404&cache-control=max-age=60`.
function reply(request, response) {
  const { status = 200, delay = 0, ...headers } = Object.fromEntries(new URL(request.target, 'http://a').searchParams)
  const unchanged = headers.etag && header(request, 'if-none-match') === headers.etag
  const body = header(request, 'accept-language') ?? '0123456789'
  const send = () => response.writeHead(unchanged ? 304 : Number(status), headers).end(unchanged ? undefined : body)
  setTimeout(send, Number(delay))
}
const FRESH = 'cache-control=max-age=60'

/** Envoy stores after it has answered, so it is given a moment. */
async function secondIsHit(t, gateway, ...request) {
  await gateway.send(...request)
  if (t.isEnvoy) await sleep(60)
  return (await gateway.send(...request)).upstream.length === 0
}

async function storedRules(t, filter) {
  const gateway = await t.http({ reply, filters: [filter] })
  const isKept = (...request) => secondIsHit(t, gateway, ...request)
  for (const control of ['max-age=60', 's-maxage=60,max-age=0', 'private,max-age=60', 'no-store,max-age=60', 'public'])
    t.same(control, await isKept(`GET /?cache-control=${control}`))
  for (const status of [203, 204, 300, 301, 308, 404, 405, 410, 414, 451, 501])
    t.same(`status ${status}`, await isKept(`GET /?${FRESH}&status=${status}`))
  for (const status of [201, 302, 403, 500]) t.same(`status ${status}`, await isKept(`GET /?${FRESH}&status=${status}`))
  t.better('max-age=0', await isKept('GET /?cache-control=max-age=0'), false)
  t.same('expires', await isKept('GET /?expires=Wed,%2021%20Oct%202099%2007:28:00%20GMT'))
  t.same('only Last-Modified', await isKept('GET /?last-modified=Wed,%2021%20Oct%202015%2007:28:00%20GMT'))
  t.same('older than its lifetime', await isKept(`GET /?${FRESH}&age=100`))
  t.same('POST', await isKept(`POST /post?${FRESH}`, {}, 'x'))
  t.same('HEAD alone', await isKept(`HEAD /head?${FRESH}`))
  t.same('Authorization', await isKept(`GET /auth?${FRESH}`, { authorization: 'Bearer a' }))
  t.better('Authorization and public', await isKept(`GET /auth?${FRESH},public`, { authorization: 'Bearer a' }), true)
  t.same('request no-store', await isKept(`GET /no-store?${FRESH}`, { 'cache-control': 'no-store' }))
  t.same('Vary that is not allowed', await isKept(`GET /?${FRESH}&vary=accept-language`))

  const hit = await gateway.send(`GET /?${FRESH}`)
  t.same('a hit', { ...received(hit, 'cache-control'), hasAge: header(hit, 'age') !== undefined })
  t.same('HEAD of a stored GET', received(await gateway.send(`HEAD /?${FRESH}`)))
  t.same('another host', brief(await gateway.send(`GET /?${FRESH}`, { host: 'other.test' })))
  for (const range of ['2-4', '-3', '50-']) {
    const part = received(await gateway.send(`GET /?${FRESH}`, { range: `bytes=${range}` }), 'content-range')
    t.same(`range ${range}`, {
      status: part.status,
      sent: part['content-range'],
      body: part.status === 206 ? part.body : null,
    })
  }
  for (const wish of ['no-cache', 'min-fresh=100', 'max-age=100'])
    t.same(`request ${wish}`, (await gateway.send(`GET /?${FRESH}`, { 'cache-control': wish })).upstream.length)
}

export default {
  'what memory stores': (t) => storedRules(t, memoryCache()),

  'what the disk stores'(t) {
    mkdirSync(join(t.folder, 'cache'))
    return storedRules(t, diskCache(join(t.folder, 'cache')))
  },

  async 'validation and Vary'(t) {
    const filters = [memoryCache({ allowed_vary_headers: [{ exact: 'accept-language' }] })]
    const gateway = await t.http({ reply, filters })
    const stale = 'GET /?cache-control=no-cache&etag=%22a%22'
    await gateway.send(stale)
    const validated = await gateway.send(stale)
    t.same('revalidated', { ...received(validated), asked: header(validated.upstream[0], 'if-none-match') })
    const variants = await repeat(3, async (i) => {
      const language = { 'accept-language': ['en', 'fr', 'en'][i] }
      const { body, upstream } = await gateway.send(`GET /?${FRESH}&vary=accept-language`, language)
      await sleep(60)
      return `${body} ${upstream.length ? 'miss' : 'hit'}`
    })
    t.better('variants', variants, ['en miss', 'fr miss', 'en hit'])
  },

  async ignore_request_cache_control_header(t) {
    const gateway = await t.http({ reply, filters: [memoryCache({ ignore_request_cache_control_header: true })] })
    await gateway.send(`GET /?${FRESH}`)
    t.same('no-cache', brief(await gateway.send(`GET /?${FRESH}`, { 'cache-control': 'no-cache' })))
  },

  async 'other options, and the log'(t) {
    const access_log = [fileLog(t.logFile, textFormat('%RESPONSE_FLAGS% %RESPONSE_CODE_DETAILS%\n'))]
    const routes = [route('/', 'origin', {}, { response_headers_to_add: [addHeader('x-added', 'once')] })]
    const logged = await t.http({ reply, routes, filters: [memoryCache()], manager: { access_log } })
    await logged.send(`GET /?${FRESH}`)
    t.better("the route's header", header(await logged.send(`GET /?${FRESH}`), 'x-added'), 'once')
    await logged.nextLogLine()
    t.same('a hit is logged', await logged.nextLogLine())

    const isKeptWith = async (options) =>
      secondIsHit(
        t,
        await t.http({ reply, filters: [memoryCache(options)] }),
        `GET /options?${FRESH}&${Object.keys(options)}=1`,
      )
    t.same('disabled', await isKeptWith({ disabled: true }))
    t.better('max_body_bytes', await isKeptWith({ max_body_bytes: 9 }), false)
  },

  async 'where Envoy falls short'(t) {
    const routes = [route('/old', 'origin', { prefix_rewrite: '/new' }), route('/', 'origin')]
    const gateway = await t.http({ reply, filters: [memoryCache()], routes })
    const rewritten = { status: 200, upstream: [`origin GET /new?${FRESH}`] }
    t.better('the route still rewrites', brief(await gateway.send(`GET /old?${FRESH}`)), rewritten)

    const tagged = `GET /tagged?${FRESH}&etag=%22a%22`
    await gateway.send(tagged)
    const conditional = await gateway.send(tagged, { 'if-none-match': '"x", W/"a"' })
    t.better('304 from the cache', brief(conditional), { status: 304, upstream: [] })

    await gateway.send(`GET /item?${FRESH}`)
    await gateway.send(`PUT /item?${FRESH}`, {}, 'new')
    t.better('a write invalidates', (await gateway.send(`GET /item?${FRESH}`)).upstream.length, 1)

    const [, second] = await repeat(2, () => gateway.send(`GET /login?${FRESH}&set-cookie=id=1`))
    const isHandedOn = second.upstream.length === 0 && header(second, 'set-cookie') !== undefined
    t.better('a cookie is not handed to the next client', isHandedOn, false)

    const burst = await Promise.all(Array.from({ length: 20 }, () => gateway.send(`GET /burst?${FRESH}&delay=300`)))
    const outcome = { bodies: tally(burst.map(({ body }) => String(body))), fetches: t.log.length }
    t.better('a burst of misses is one fetch', outcome, { bodies: { '0123456789': 20 }, fetches: 1 })
  },
}
