// Validation beyond header-validator.ts: every byte of a path, HTTP/2, gRPC, runtime keys and counters.
import { header } from '../kit/http.ts'
import { brief, forwarded, received, repeat } from '../kit/views.ts'

const sentAs = ({ status, upstream }) => upstream[0]?.target ?? status
const layer = (static_layer) => ({ layered_runtime: { layers: [{ name: 'base', static_layer }] } })
const PRINTABLE = Array.from({ length: 94 }, (_, i) => String.fromCharCode(33 + i))

export default {
  async 'what normalisation does to each character'(t) {
    const gateway = await t.http({ manager: { normalize_path: true } })
    const each = (path) =>
      repeat(PRINTABLE.length, async (i) => sentAs(await gateway.send(`GET ${path(PRINTABLE[i])}`)))
    t.same('bare', (await each((character) => `/a${character}z`)).join(' '))
    t.same('escaped', (await each((character) => `/%${character.charCodeAt(0).toString(16)}`)).join(' '))
    const paths = [
      '/a%3a',
      '/a%zz',
      '/a\\b',
      '/a%',
      '/%%32%65',
      '/%2%65',
      '/%%341',
      '/%252e%252e/a',
      '/a/..;x/b',
      '/a/.;x/b',
      '/a/..;x',
      '/a/.%2e',
      '/a/%2e',
      '/a//../b',
      '/a/..%5cb',
      '/a/.../b',
      '/a%c3%a9',
      '/caf\xc3\xa9',
      '/?\xff',
    ]
    for (const path of paths) t.same(path, sentAs(await gateway.send(`GET ${path}`)))
  },

  async 'odd requests'(t) {
    const gateway = await t.http()
    const get = (...headers) => `GET / HTTP/1.1\r\n${headers.map((line) => `${line}\r\n`).join('')}\r\n`
    const requests = {
      'OPTIONS *': 'OPTIONS * HTTP/1.1\r\nhost: a\r\n\r\n',
      CONNECT: 'CONNECT a:80 HTTP/1.1\r\nhost: a\r\n\r\n',
      'an unknown method': 'FOO / HTTP/1.1\r\nhost: a\r\n\r\n',
      'another scheme': 'GET ftp://a/ HTTP/1.1\r\nhost: a\r\n\r\n',
      'gzip, chunked': 'POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: gzip, chunked\r\n\r\n0\r\n\r\n',
      'a slash in the host': get('host: a/b'),
      'an IPv6 host': get('host: [::1]:80'),
      'dropping X-Forwarded-For': get('host: a', 'connection: x-forwarded-for'),
      'dropping Host': get('host: a', 'connection: host'),
      '100 headers': get('host: a', ...Array.from({ length: 99 }, (_, i) => `x-${i}: 1`)),
      '101 headers': get('host: a', ...Array.from({ length: 100 }, (_, i) => `x-${i}: 1`)),
      'an upgrade with a body': `${get('host: a', 'connection: upgrade', 'upgrade: websocket', 'content-length: 2')}hi`,
      'h2c with a body':
        'POST / HTTP/1.1\r\nhost: a\r\nconnection: upgrade, http2-settings\r\nupgrade: h2c\r\nhttp2-settings: AAMAAABk\r\ncontent-length: 2\r\n\r\nhi',
    }
    for (const [name, bytes] of Object.entries(requests)) t.same(name, forwarded(await gateway.raw(bytes)))
    t.better('an empty host', brief(await gateway.raw(get('host:'))), { status: 400, upstream: [] })
    t.better('a user in the host', brief(await gateway.raw(get('host: a@b'))), { status: 400, upstream: [] })
  },

  async 'allow_chunked_length allows nothing else'(t) {
    const gateway = await t.http({
      manager: { http_protocol_options: { allow_chunked_length: true }, request_headers_timeout: '0.2s' },
    })
    const post = (headers, body = '2\r\nhi\r\n0\r\n\r\n') => `POST / HTTP/1.1\r\nhost: a\r\n${headers}\r\n\r\n${body}`
    const requests = {
      'two lengths': post('content-length: 2\r\ncontent-length: 3', 'hi!'),
      'a length and another coding': post('content-length: 2\r\ntransfer-encoding: gzip', 'hi'),
      'chunked twice': post('transfer-encoding: chunked\r\ntransfer-encoding: chunked'),
      'space before colon': post('transfer-encoding : chunked'),
      'NUL in a value': post('x-a: 1\x002', ''),
      'a chunk with no end': post('transfer-encoding: chunked', '2\r\nhi0\r\n\r\n'),
      'half a head': 'GET / HTTP/1.1\r\n',
    }
    for (const [name, bytes] of Object.entries(requests)) {
      const { status, upstream } = await gateway.raw(bytes)
      t.same(name, { refused: status >= 400, forwarded: upstream.length })
    }
  },

  async 'over HTTP/2, and as gRPC'(t) {
    const gateway = await t.http({
      manager: {
        normalize_path: true,
        merge_slashes: true,
        path_with_escaped_slashes_action: 'UNESCAPE_AND_REDIRECT',
        max_request_headers_kb: 8,
        common_http_protocol_options: { headers_with_underscores_action: 'REJECT_REQUEST', max_headers_count: 20 },
      },
    })
    const ask = async (path, headers) => {
      const reply = await gateway.sendHttp2({ ':path': path, ...headers })
      return { ...brief(reply), location: header(reply, 'location'), grpc: header(reply, 'grpc-status') }
    }
    const grpc = { 'content-type': 'application/grpc' }
    for (const path of ['/a/..//b', '/a%2fb', '/a%00', '/a#b']) t.same(path, await ask(path))
    for (const path of ['/a%2fb', '/a%00']) t.same(`gRPC ${path}`, await ask(path, grpc))
    t.same('an underscore', await ask('/', { x_a: '1' }))
    t.same('too large', await ask('/', { 'x-a': 'a'.repeat(9000) }))
    t.same('too many', await ask('/', Object.fromEntries(Array.from({ length: 25 }, (_, i) => [`x-${i}`, '1']))))
    t.same(
      'stats',
      await gateway.stats(
        '',
        'http2.requests_rejected_with_underscores_in_headers',
        'http.in.downstream_rq_failed_path_normalization',
        'http.in.downstream_rq_redirected_with_normalized_path',
        'http.in.downstream_rq_http2_total',
      ),
    )
  },

  async 'runtime keys'(t) {
    const gateway = await t.http({
      bootstrap: layer({
        'http_connection_manager.normalize_path': 100,
        'http_connection_manager.path_with_escaped_slashes_action': 3,
        'envoy.reloadable_features.http_reject_path_with_fragment': false,
      }),
    })
    for (const path of ['/a/../b', '/a%2fb', '/a?b#c'])
      t.same(path, received(await gateway.send(`GET ${path}`), 'location'))
    t.better(
      'a redirect stays on this site',
      received(await gateway.send('GET /%2fother.test'), 'location').location,
      null,
    )
  },
}
