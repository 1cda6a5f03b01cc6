// Envoy's releases are built without the validator extension. So each scenario runs twice: with the connection
// manager's older options, and with the extension's, for which the older options stand in when recording.
import { typed } from '../kit/config.ts'
import { brief, forwarded, received } from '../kit/views.ts'

function twice(name, { older, extension }, probe) {
  const validator = {
    typed_header_validation_config: {
      name: 'envoy.http.header_validators.envoy_default',
      typed_config: typed('extensions.http.header_validators.envoy_default.v3.HeaderValidatorConfig', extension),
    },
  }
  const manager = { normalize_path: true, merge_slashes: true, ...older }
  return {
    [`${name} (older options)`]: async (t) => probe(t, await t.http({ manager })),
    [`${name} (extension)`]: async (t) => probe(t, await t.http({ manager: t.isEnvoy ? manager : validator })),
  }
}

const targets =
  (...list) =>
  async (t, gateway) => {
    for (const target of list) t.same(target, brief(await gateway.send(`GET ${target}`)))
  }

const escapedSlashes = (action) =>
  twice(
    action,
    {
      older: { path_with_escaped_slashes_action: action },
      extension: { uri_path_normalization_options: { path_with_escaped_slashes_action: action } },
    },
    async (t, gateway) => {
      for (const target of ['/a%2Fb?c=%2F', '/a%5cb', '/a/..%2fb']) {
        const { body: _, ...seen } = received(await gateway.send(`GET ${target}`), 'location')
        t.same(target, seen)
      }
    },
  )

const underscores = (action) =>
  twice(
    `underscores ${action}`,
    {
      older: { common_http_protocol_options: { headers_with_underscores_action: action } },
      extension: { headers_with_underscores_action: action },
    },
    async (t, gateway) => {
      t.same('x_a', forwarded(await gateway.send('GET /', { x_a: '1', 'x-b': 'c_d' }), 'x_a', 'x-b'))
      t.same(
        'stats',
        await gateway.stats(
          'http1.',
          'dropped_headers_with_underscores',
          'requests_rejected_with_underscores_in_headers',
        ),
      )
    },
  )

const post = (headers, body) => `POST / HTTP/1.1\r\nhost: a\r\n${headers}\r\n\r\n${body}`
const CHUNKS = '2\r\nhi\r\n0\r\n\r\n'

export default {
  ...twice(
    'normalisation',
    {},
    targets(
      '/a/./b/../c',
      '/../../a',
      '/a/%2e%2E/b',
      '//a///b/?q=a//b/../c',
      '/a/b/..',
      '/a%20b',
      '/%7Euser',
      '/a%00',
      '/a#fragment',
    ),
  ),
  ...twice(
    'no normalisation',
    {
      older: { normalize_path: false, merge_slashes: false },
      extension: { uri_path_normalization_options: { skip_path_normalization: true, skip_merging_slashes: true } },
    },
    targets('/a/../b', '//a//b'),
  ),
  ...escapedSlashes('KEEP_UNCHANGED'),
  ...escapedSlashes('REJECT_REQUEST'),
  ...escapedSlashes('UNESCAPE_AND_REDIRECT'),
  ...escapedSlashes('UNESCAPE_AND_FORWARD'),
  ...underscores('ALLOW'),
  ...underscores('DROP_HEADER'),
  ...underscores('REJECT_REQUEST'),

  ...twice('malformed requests', {}, async (t, gateway) => {
    const requests = {
      'length and chunked': post('content-length: 2\r\ntransfer-encoding: chunked', CHUNKS),
      'two lengths': post('content-length: 2\r\ncontent-length: 3', 'hi!'),
      'signed length': post('content-length: +2', 'hi'),
      'unknown coding': post('transfer-encoding: gzip', 'hi'),
      'bad chunk size': post('transfer-encoding: chunked', 'zz\r\nhi\r\n0\r\n\r\n'),
      'space before colon': 'GET / HTTP/1.1\r\nhost: a\r\nx-a : 1\r\n\r\n',
      'NUL in a value': 'GET / HTTP/1.1\r\nhost: a\r\nx-a: 1\x002\r\n\r\n',
      'no host': 'GET / HTTP/1.1\r\n\r\n',
      'space in host': 'GET / HTTP/1.1\r\nhost: a b\r\n\r\n',
      'no leading slash': 'GET a HTTP/1.1\r\nhost: a\r\n\r\n',
    }
    for (const [name, bytes] of Object.entries(requests)) {
      const { status, upstream } = await gateway.raw(bytes)
      t.same(name, { refused: status >= 400, forwarded: upstream.length })
    }
    t.same('50 KiB of headers', brief(await gateway.send('GET /', { 'x-big': 'a'.repeat(50 * 1024) })))
    t.same('70 KiB of headers', brief(await gateway.send('GET /', { 'x-big': 'a'.repeat(70 * 1024) })))
    t.same(
      '150 headers',
      brief(await gateway.send('GET /', Object.fromEntries(Array.from({ length: 150 }, (_, i) => [`x-${i}`, i])))),
    )
    t.better('two hosts', brief(await gateway.send('GET /', { host: ['a', 'b'] })), { status: 400, upstream: [] })
  }),

  ...twice(
    'allow_chunked_length',
    {
      older: { http_protocol_options: { allow_chunked_length: true } },
      extension: { http1_protocol_options: { allow_chunked_length: true } },
    },
    async (t, gateway) =>
      t.same(
        'chunked wins',
        forwarded(await gateway.raw(post('content-length: 1\r\ntransfer-encoding: chunked', CHUNKS))),
      ),
  ),
}
