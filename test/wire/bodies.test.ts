import { once } from 'node:events'
import { readdirSync, readlinkSync, statSync } from 'node:fs'
import http from 'node:http'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import zlib from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { signature } from '../parity/kit/aws.ts'
import { decompressor, httpFilter, perRoute, route } from '../parity/kit/config.ts'
import { header, requestBytes, sendBytes, sendHttp2 } from '../parity/kit/http.ts'
import { eventually } from '../parity/kit/process.ts'
import { noise } from '../parity/kit/views.ts'
import { folderWith, origin, serveShort, textOf } from '../support/postern.ts'
import { RUNTIMES, scenario } from '../support/runtimes.ts'

const MEBIBYTE = 1024 * 1024
const CODECS = [
  ['gzip', 'gzip', zlib.gzipSync],
  ['brotli', 'br', zlib.brotliCompressSync],
  ['zstd', 'zstd', zlib.zstdCompressSync],
]

describe.for(RUNTIMES)('%s', ([, launcher]) => {
  test.for(CODECS)(
    'valid %s past the ratio is a visible error, and the ratio can be raised',
    ([codec, coding, compress]) =>
      scenario(launcher, async (t) => {
        const packed = compress(Buffer.alloc(2 * MEBIBYTE))
        const reply = ({ method }, response) =>
          response.writeHead(200, method === 'GET' ? { 'content-encoding': coding } : {}).end(packed)
        const strict = await t.http({ filters: [decompressor(codec)], reply })
        expect(await strict.send('POST /', { 'content-encoding': coding }, packed)).toMatchObject({
          status: 400,
          upstream: [],
        })
        expect(await strict.send('GET /').then(({ status, whole }) => status === 200 && whole)).toBe(false)
        const counts = await strict.stats(
          `http.in.decompressor.lib.${codec}.`,
          'request.ratio_exceeded',
          'response.ratio_exceeded',
        )
        expect(Object.values(counts)).toEqual([1, 1])
        const raised = { max_inflate_ratio: 1e6 }
        const lenient = await t.http({
          filters: [decompressor(codec, codec === 'gzip' ? raised : { postern: raised })],
          reply,
        })
        expect((await lenient.send('GET /')).body.equals(Buffer.alloc(2 * MEBIBYTE))).toBe(true)
      })(),
  )

  test(
    'each client has a bucket of its own, and the routes of a virtual host share one',
    scenario(launcher, async (t) => {
      const limit = {
        stat_prefix: 'host',
        enable_mode: 'RESPONSE',
        limit_kbps: 10,
        postern: { per_client: { header: 'x-key' } },
      }
      const hosts = [
        {
          name: 'all',
          domains: ['*'],
          routes: [route('/a', 'origin'), route('/', 'origin')],
          ...perRoute('bandwidth_limit', 'BandwidthLimit', limit),
        },
      ]
      const filters = [httpFilter('bandwidth_limit', 'BandwidthLimit', { stat_prefix: 'off' })]
      const gateway = await t.http({ filters, hosts, reply: (_, response) => response.end(noise(10_240)) })
      const delayedAfter = async (...requests) => {
        await Promise.all(requests.map(([path, key]) => gateway.send(`GET ${path}`, { 'x-key': key })))
        return gateway.stat('host.http_bandwidth_limit.response_enforced')
      }
      expect(await delayedAfter(['/a', 'ada'], ['/a', 'bob'])).toBe(0)
      expect(await delayedAfter(['/a', 'cy'], ['/b', 'cy'])).toBeGreaterThan(0)
    }),
  )
})

/** The files in `folder` that a process holds open. */
const openIn = (folder, { pid }) =>
  readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      const path = `/proc/${pid}/fd/${fd}`
      return readlinkSync(path).startsWith(folder) ? statSync(path) : []
    } catch {
      return []
    }
  })

async function spooling(options, reply, env) {
  const [folder, site] = [folderWith(), await origin(reply)]
  const gateway = await serveShort(
    { filters: [{ file_system_buffer: options }], routes: [{ to: site.url }] },
    { env: { TMPDIR: folder, ...env } },
  )
  return { ...gateway, site, folder, files: () => openIn(folder, gateway) }
}

describe.skipIf(process.platform !== 'linux')('the file system buffer', () => {
  test('a 20 MiB reply and a stalled client: the origin finishes early, and the bytes match', async () => {
    const page = noise(20 * MEBIBYTE)
    const sent = []
    const { url, folder, files } = await spooling({}, (_, response) =>
      response.on('finish', () => sent.push(true)).end(page),
    )
    const [response] = await once(http.get(url), 'response')
    await eventually(() => sent.length > 0 && files().length > 0)
    expect([files()[0].mode & 0o777, readdirSync(folder)]).toEqual([0o600, []])
    expect(Buffer.concat(await response.toArray()).equals(page)).toBe(true)
    await eventually(() => files().length === 0)
  })

  test('a small body makes no file, and a client that leaves leaves none', async () => {
    const { url, files, site } = await spooling({ request: { behavior: 'fully_buffer' } })
    const request = http.request(url, { method: 'POST' }).on('error', () => {})
    request.write(noise(1024))
    await sleep(100)
    expect(files()).toEqual([])
    request.write(noise(2 * MEBIBYTE))
    await eventually(() => files().length === 1)
    request.destroy()
    await eventually(() => files().length === 0)
    expect(site.seen).toEqual([])
  })

  test('nor does an upstream that is down', async () => {
    const { url, files, site } = await spooling({ request: { behavior: 'fully_buffer' } })
    site.stop()
    expect((await fetch(url, { method: 'POST', body: noise(2 * MEBIBYTE) })).status).toBe(503)
    await eventually(() => files().length === 0)
  })

  test('a folder that cannot be written fails only a stream that needs it', async () => {
    const { url, output, site } = await spooling({
      storage_buffer_path: join(folderWith(), 'missing'),
      request: { behavior: 'fully_buffer', memory_buffer_bytes_limit: 100 },
    })
    const post = async (size) => (await fetch(url, { method: 'POST', body: noise(size) })).status
    expect([await post(101), await post(100), site.seen.length]).toEqual([500, 200, 1])
    expect(output()).toMatch(/file system buffer.*ENOENT/)
  })
})

test.for([
  [{ buffer: { max_request_bytes: 10 } }, 'max_request_bytes'],
  [
    {
      file_system_buffer: {
        request: { behavior: 'fully_buffer', memory_buffer_bytes_limit: 4, storage_buffer_bytes_limit: 6 },
      },
    },
    'storage_buffer_bytes_limit',
  ],
])('one byte past %j is a 413, and the log names the setting', async ([filter, setting]) => {
  const { port, output } = await serveShort({ filters: [filter], routes: [{ to: (await origin()).url }] })
  const post = async (body) => (await sendBytes(port, requestBytes('POST /', {}, body))).status
  expect([await post(['12345', '67890']), await post(['12345', '678901']), await post('12345678901')]).toEqual([
    200, 413, 413,
  ])
  await eventually(() => output().includes(setting))
})

test("a slow origin under the limit: the filter's own delay is none", async () => {
  const site = await origin((_, response) => response.write('slow', () => setTimeout(() => response.end('ly'), 100)))
  const filters = [
    { bandwidth_limit: { limit_kbps: 100, enable_response_trailers: true, response_trailer_prefix: 'x' } },
  ]
  const { trailers } = await sendHttp2((await serveShort({ filters, routes: [{ to: site.url }] })).port, {
    ':path': '/',
  })
  expect(trailers.map(([name]) => name)).toEqual(['x-bandwidth-response-delay-ms'])
})

test('a client that leaves a limited, buffered, decompressed download closes the upstream', async () => {
  const closed = []
  const site = await origin((_, response) => {
    response.setHeader('content-encoding', 'gzip').write(zlib.gzipSync(noise(100_000)))
    response.on('close', () => closed.push(true))
  })
  const filters = [{ bandwidth_limit: { limit_kbps: 1 } }, { file_system_buffer: {} }, { decompressor: {} }]
  const { url, adminUrl } = await serveShort({ filters, routes: [{ to: site.url }] })
  const [response] = await once(http.get(url), 'response')
  await once(response, 'data')
  response.destroy()
  await eventually(() => closed.length > 0)
  expect(await textOf(`${adminUrl}/stats`)).toContain('bandwidth.http_bandwidth_limit.response_pending: 0')
})

test('the filters work in any order with each other, the cache, authorization and signing', async () => {
  const text = noise(150_000)
  const packed = zlib.gzipSync(text)
  const site = await origin((_, response) =>
    response.writeHead(200, { 'content-encoding': 'gzip', 'cache-control': 'max-age=60' }).end(packed),
  )
  const held = { behavior: 'inject_content_length_if_necessary', memory_buffer_bytes_limit: 1000 }
  const all = [
    { decompressor: {} },
    { file_system_buffer: { request: held, response: held } },
    { bandwidth_limit: { limit_kbps: 100_000, enable_response_trailers: true } },
    { buffer: { max_request_bytes: MEBIBYTE } },
    { cache: {} },
    {
      ext_authz: {
        url: (await origin()).url,
        with_request_body: { max_request_bytes: 100, allow_partial_message: true },
      },
    },
    { aws_request_signing: { service_name: 'sqs', region: 'r' } },
  ]
  // Stepping by 1 to 6 through seven puts each filter straight before each other one.
  const orders = [1, 2, 3, 4, 5, 6].flatMap((step) =>
    [0, 3].map((start) => all.map((_, i) => all[(start + i * step) % 7])),
  )
  const { port } = await serveShort({ routes: orders.map((filters, i) => ({ path: `/${i}`, to: site.url, filters })) })
  for (const i of orders.keys()) {
    site.seen.length = 0
    const send = (...request) => sendBytes(port, requestBytes(...request))
    const replies = [
      await send(`POST /${i}`, { 'content-encoding': 'gzip' }, [packed]),
      await send(`GET /${i}`),
      await send(`GET /${i}`),
    ]
    expect(replies.map(({ body, whole }) => whole && body.equals(text))).toEqual([true, true, true])
    expect([site.seen[0].body.equals(text), signature(site.seen[0]).valid]).toEqual([true, true])
    expect(header(replies[2], 'cache-status')).toMatch(/hit|collapsed/)
    expect([
      (await send(`POST /${i}`, { 'content-encoding': 'gzip' }, [packed.subarray(0, -1)])).status,
      site.seen.length,
    ]).toEqual([400, 2])
  }
})

test('a decompressed download can be resumed, and its headers describe what was sent', async () => {
  const plain = noise(5000)
  const upstream = await origin((request, response) => {
    const isCoded = /gzip/.test(header(request, 'accept-encoding'))
    const body = isCoded ? zlib.gzipSync(plain) : plain
    const from = Number(/\d+/.exec(header(request, 'range') ?? '0')[0])
    response.writeHead(from ? 206 : 200, {
      etag: '"1"',
      'content-digest': 'x',
      ...(isCoded && { 'content-encoding': 'gzip' }),
    })
    response.end(body.subarray(from))
  })
  const { port } = await serveShort({ filters: [{ decompressor: {} }], routes: [{ to: upstream.url }] })
  const whole = await sendBytes(port, requestBytes('GET /'))
  expect([header(whole, 'etag'), header(whole, 'content-digest')]).toEqual(['W/"1"', undefined])
  const rest = await sendBytes(port, requestBytes('GET /', { range: 'bytes=1000-', 'accept-encoding': 'gzip' }))
  expect(rest.body.equals(plain.subarray(1000))).toBe(true)
})

test('thousands of empty zstd frames are refused', async () => {
  const { port } = await serveShort({
    filters: [{ decompressor: { codec: 'zstd' } }],
    routes: [{ to: (await origin()).url }],
  })
  const frames = Buffer.from('28b52ffd0068010000'.repeat(7000), 'hex')
  expect((await sendBytes(port, requestBytes('POST /', { 'content-encoding': 'zstd' }, frames))).status).toBe(400)
})

test(
  'a body that is being buffered is not idle',
  scenario(RUNTIMES[0][1], async (t) => {
    const filters = [
      httpFilter('file_system_buffer', 'FileSystemBufferFilterConfig', {
        manager_config: {},
        response: { behavior: { fully_buffer: {} } },
      }),
    ]
    async function reply(_, response) {
      for (let i = 0; i < 20; i++) response.write(await sleep(50, '.'))
      response.end()
    }
    const gateway = await t.http({ filters, reply, manager: { stream_idle_timeout: '0.6s' } })
    expect(String((await gateway.send('GET /')).body)).toBe('.'.repeat(20))
  }),
)
