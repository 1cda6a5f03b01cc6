import { brotliCompressSync, gzipSync } from 'node:zlib'
import { decompressor, httpFilter, perRoute, route } from '../kit/config.ts'
import { header } from '../kit/http.ts'
import { brief, forwarded, lines, noise, received } from '../kit/views.ts'

const TEXT = 'hello world'
const zstdRawBlock = (text) =>
  Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0x20, text.length, (text.length << 3) | 1, 0, 0, ...Buffer.from(text)])
const CODECS = { gzip: ['gzip', gzipSync], brotli: ['br', brotliCompressSync], zstd: ['zstd', zstdRawBlock] }

const codecScenario = ([codec, [coding, compress]]) => [
  `decompressor, ${codec}`,
  async (t) => {
    const packed = compress(TEXT)
    const gateway = await t.http({
      filters: [decompressor(codec)],
      reply: (request, response) =>
        response
          .writeHead(
            200,
            request.method === 'GET' ? { 'content-encoding': coding, 'content-length': packed.length } : {},
          )
          .end(packed),
    })
    t.same(
      'request',
      forwarded(
        await gateway.send('POST /', { 'content-encoding': coding }, packed),
        'content-encoding',
        'content-length',
        'accept-encoding',
      ),
    )
    t.same('response', received(await gateway.send('GET /'), 'content-encoding', 'content-length'))
    const kept = await gateway.send(
      'POST /',
      { 'content-encoding': coding, 'cache-control': 'max-age=1, no-transform' },
      packed,
    )
    t.same('no-transform', kept.upstream[0].body.equals(packed))
    t.same(
      'another coding',
      forwarded(await gateway.send('POST /', { 'content-encoding': 'other' }, 'as is'), 'content-encoding'),
    )
    const { trailers } = await gateway.sendHttp2({ ':path': '/' })
    t.same(
      'trailers',
      lines(trailers).map((line) =>
        line.replace(`-compressed-bytes: ${packed.length}`, '-compressed-bytes: <as sent>'),
      ),
    )
    t.same(
      'stats',
      await gateway.stats(
        `http.in.decompressor.lib.${codec}.`,
        'request.decompressed',
        'request.total_uncompressed_bytes',
        'response.decompressed',
      ),
    )
  },
]

const buffer = (fields) =>
  httpFilter('file_system_buffer', 'FileSystemBufferFilterConfig', {
    manager_config: { thread_pool: { thread_count: 1 } },
    ...fields,
  })
const behave = (name, limits) => ({ behavior: { [name]: {} }, ...limits })
const bandwidth = (fields) => ({ stat_prefix: 'limit', limit_kbps: 200, ...fields })

// A bucket that has been idle holds one second's worth, so 600 KiB at 200 KiB/s takes two to three seconds.
async function pace(action) {
  const start = performance.now()
  await action()
  const seconds = (performance.now() - start) / 1000
  return seconds < 0.7 ? 'unlimited' : seconds > 1.8 && seconds < 3.8 ? 'limited' : `${seconds.toFixed(1)} s`
}

export default {
  ...Object.fromEntries(Object.entries(CODECS).map(codecScenario)),

  async 'decompressor options'(t) {
    const gateway = await t.http({
      filters: [
        decompressor(
          'gzip',
          { window_bits: 15, chunk_size: 4096 },
          {
            request_direction_config: {
              advertise_accept_encoding: false,
              common_config: { ignore_no_transform_header: true },
            },
            response_direction_config: { common_config: { enabled: { default_value: false, runtime_key: 'off' } } },
          },
        ),
      ],
    })
    const zipped = gzipSync(noise(100000))
    t.same(
      'in pieces',
      forwarded(
        await gateway.send('POST /', { 'content-encoding': 'GZIP', 'cache-control': 'no-transform' }, [
          zipped.subarray(0, 1),
          zipped.subarray(1, 8),
          zipped.subarray(8),
        ]),
        'accept-encoding',
      ),
    )
  },

  async 'decompressor, where Envoy falls short'(t) {
    const whole = gzipSync(noise(5000))
    const gateway = await t.http({
      filters: [decompressor('gzip')],
      reply: (request, response) =>
        request.method === 'GET'
          ? response.setHeader('content-encoding', 'gzip').end(whole.subarray(0, 3000))
          : response.end(),
    })
    const post = (body, coding = 'gzip') => gateway.send('POST /', { 'content-encoding': coding }, body)
    const refused = ({ status, upstream }) => ({ refused: status >= 400 && status < 500, forwarded: upstream.length })
    t.better('not gzip at all', refused(await post('plain text')), { refused: true, forwarded: 0 })
    t.better('cut request', refused(await post(whole.subarray(0, 3000))), { refused: true, forwarded: 0 })
    const flipped = Buffer.from(whole)
    flipped[2500] ^= 1
    t.better('one flipped bit', refused(await post(flipped)), { refused: true, forwarded: 0 })
    t.better('far past the ratio', refused(await post(gzipSync(Buffer.alloc(5e7)))), { refused: true, forwarded: 0 })
    t.better(
      'cut response looks whole',
      await gateway.send('GET /').then((reply) => reply.status === 200 && reply.whole),
      false,
    )
    t.better('two members', forwarded(await post(Buffer.concat([gzipSync('a'), gzipSync('b')]))).body, 'ab')
    const layered = await post(gzipSync('inner'), 'other, gzip').then((sent) => forwarded(sent, 'content-encoding'))
    t.better(
      'the last coding comes off first',
      [layered['content-encoding'], layered.body === 'inner'],
      ['other', true],
    )
  },

  async 'file system buffer'(t) {
    const override = (prefix, fields) =>
      route(prefix, 'origin', {}, perRoute('file_system_buffer', 'FileSystemBufferFilterConfig', fields))
    const names = [
      'stream_when_possible',
      'bypass',
      'inject_content_length_if_necessary',
      'fully_buffer_and_always_inject_content_length',
      'fully_buffer',
    ]
    const small = { memory_buffer_bytes_limit: 1000, storage_buffer_bytes_limit: 50000 }
    const gateway = await t.http({
      reply(request, response) {
        response.write(request.target === '/small/down' ? noise(500000) : 'hello')
        setTimeout(() => response.end(' world'), 20)
      },
      filters: [buffer({ storage_buffer_path: t.folder })],
      routes: [
        ...names.map((name) => override(`/${name}/`, { request: behave(name), response: behave(name) })),
        override('/small', { request: behave('fully_buffer', small), response: behave('fully_buffer', small) }),
      ],
    })
    for (const name of names) {
      const exchange = await gateway.send(`POST /${name}/`, {}, [noise(2e6), 'end'])
      t.same(name, { request: forwarded(exchange, 'content-length'), response: received(exchange, 'content-length') })
    }
    t.same('spills to disk', forwarded(await gateway.send('POST /small', {}, noise(40000))))
    t.same('request past both limits', brief(await gateway.send('POST /small', {}, noise(500000))))
    t.same('response past both limits', brief(await gateway.send('GET /small/down')))
  },

  async 'bandwidth limit'(t) {
    const limited = (prefix, fields) =>
      route(prefix, 'origin', {}, perRoute('bandwidth_limit', 'BandwidthLimit', bandwidth(fields)))
    const gateway = await t.http({
      reply: (request, response) =>
        response.end(noise({ '/up': 1, '/shared': 200 * 1024 }[request.target] ?? 600 * 1024)),
      filters: [httpFilter('bandwidth_limit', 'BandwidthLimit', { stat_prefix: 'default' })],
      routes: [
        limited('/down', { enable_mode: 'RESPONSE', enable_response_trailers: true }),
        limited('/up', { enable_mode: 'REQUEST' }),
        limited('/shared', { enable_mode: 'REQUEST_AND_RESPONSE', fill_interval: '0.1s', stat_prefix: 'shared' }),
        route('/', 'origin'),
      ],
    })
    t.same('off by default', await pace(() => gateway.send('GET /')))
    const slow = {}
    t.same(
      'response',
      await pace(async () => {
        Object.assign(slow, await (t.isEdge ? gateway.send('GET /down') : gateway.sendHttp2({ ':path': '/down' })))
      }),
    )
    t.same('body', received(slow))
    t.same('trailers', (slow.trailers ?? []).map(([name]) => name).sort())
    t.same('request', await pace(() => gateway.send('POST /up', {}, noise(600 * 1024))))
    t.same('one bucket for all', await pace(() => Promise.all([1, 2, 3].map(() => gateway.send('GET /shared')))))
    t.same(
      'stats',
      await gateway.stats(
        'shared.http_bandwidth_limit.',
        'response_enabled',
        'response_pending',
        'response_allowed_total_size',
      ),
    )
  },

  async 'what the decompressor asks for and leaves'(t) {
    const reply = ({ target }, response) =>
      response
        .writeHead(200, { 'content-encoding': 'gzip', ...(target === '/kept' && { 'cache-control': 'no-transform' }) })
        .end(gzipSync(TEXT))
    const gateway = await t.http({ filters: [decompressor('gzip'), decompressor('brotli')], reply })
    for (const sent of ['deflate', 'gzip', 'br;q=0.5, deflate'])
      t.same(
        sent,
        header((await gateway.send('GET /', { 'accept-encoding': sent })).upstream[0], 'accept-encoding').split(/, ?/),
      )
    t.same('no-transform', header(await gateway.send('GET /kept'), 'content-encoding'))
    t.same('HEAD', header(await gateway.send('HEAD /'), 'content-encoding'))
    t.same(
      'stats',
      await gateway.stats(
        'http.in.decompressor.lib.gzip.',
        'request.not_decompressed',
        'response.decompressed',
        'response.not_decompressed',
        'response.total_compressed_bytes',
      ),
    )
    await gateway.send('POST /', { 'content-encoding': 'gzip' }, 'not gzip')
    await gateway.send('POST /', { 'content-encoding': 'br' }, 'not brotli at all')
    t.same(
      'errors',
      (await (await gateway.admin('/stats')).text())
        .match(/^.*decompressor.*_error: [1-9]/gm)
        .map((line) => line.split(':')[0])
        .sort(),
    )
  },

  async 'the file system buffer inherits each field'(t) {
    const own = (fields) => perRoute('file_system_buffer', 'FileSystemBufferFilterConfig', fields)
    const manager = own({
      manager_config: { thread_pool: { thread_count: 1 } },
      request: { memory_buffer_bytes_limit: 1000 },
    })
    const routes = [
      route('/small', 'origin', {}, own({ request: { storage_buffer_bytes_limit: 1000 } })),
      route('/', 'origin'),
    ]
    const bypass = own({ request: behave('bypass'), response: behave('bypass') })
    const gateway = await t.http({
      filters: [
        buffer({ manager_config: undefined, request: behave('fully_buffer_and_always_inject_content_length') }),
      ],
      hosts: [
        { name: 'managed', domains: ['example.test'], routes, ...manager },
        { name: 'other', domains: ['*'], routes: [route('/bypass', 'origin', {}, bypass), route('/', 'origin')] },
      ],
    })
    for (const path of ['/', '/small'])
      t.same(path, forwarded(await gateway.send(`POST ${path}`, {}, [noise(300_000)]), 'content-length'))
    const unmanaged = async (path) => (await gateway.send(`POST ${path}`, { host: 'other.test' }, 'a')).status
    t.same('no manager, and no need of one', await unmanaged('/bypass'))
    t.better('no manager', await unmanaged('/'), 500)
  },

  async 'the buffer filter by route'(t) {
    const own = (prefix, fields) => route(prefix, 'origin', {}, perRoute('buffer', 'BufferPerRoute', fields))
    const routes = [
      own('/off', { disabled: true }),
      own('/more', { buffer: { max_request_bytes: 5 } }),
      route('/', 'origin'),
    ]
    const gateway = await t.http({ filters: [httpFilter('buffer', 'Buffer', { max_request_bytes: 4 })], routes })
    for (const path of ['/off', '/more', '/'])
      t.same(path, forwarded(await gateway.send(`POST ${path}`, {}, ['12', '345']), 'content-length'))
  },

  async 'the bandwidth limit, switched off'(t) {
    const limit = (runtime_enabled) =>
      httpFilter(
        'bandwidth_limit',
        'BandwidthLimit',
        bandwidth({ enable_mode: 'REQUEST_AND_RESPONSE', runtime_enabled }),
      )
    const bootstrap = { layered_runtime: { layers: [{ name: 'static', static_layer: { off: false } }] } }
    for (const key of ['off', 'unset']) {
      const gateway = await t.http({ filters: [limit({ default_value: true, runtime_key: key })], bootstrap })
      await gateway.send('POST /', {}, 'abc')
      t.same(
        key,
        await gateway.stats(
          'limit.http_bandwidth_limit.',
          'request_enabled',
          'request_enforced',
          'request_incoming_total_size',
          'response_allowed_total_size',
          'request_pending',
        ),
      )
    }
  },

  async 'buffer filter'(t) {
    const gateway = await t.http({
      filters: [decompressor('gzip'), httpFilter('buffer', 'Buffer', { max_request_bytes: 100 })],
    })
    t.same(
      'restores the length',
      header(
        (await gateway.send('POST /', { 'content-encoding': 'gzip' }, gzipSync(TEXT))).upstream[0],
        'content-length',
      ),
    )
    t.same('too large', brief(await gateway.send('POST /', {}, noise(101))))
  },
}
