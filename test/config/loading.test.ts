import { readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { parse } from 'yaml'
import { readDocument } from '../../src/config/document.ts'
import { formatProblem } from '../../src/config/problems.ts'
import { loadConfig } from '../../src/gateway/load.ts'

const SHORT = readFileSync('fixtures/short.yaml', 'utf8')
const ENVOY = readFileSync('examples/envoy.yaml', 'utf8')

function load(content, options = {}) {
  const origin = readDocument(Buffer.from(content), 'f.yaml')
  return loadConfig(origin.value, { target: 'node', origin, ...options })
}

function errorsOf(content, options) {
  try {
    load(content, options)
  } catch (error) {
    if (error.name === 'ConfigError') return error.message.split('\n')
    throw error
  }
  return []
}

const camelCased = (value) =>
  JSON.stringify(value).replace(/"[a-z_]+":/g, (key) => key.replace(/_(.)/g, (_, next) => next.toUpperCase()))

describe('files as people save them', () => {
  const utf16 = Buffer.from(`\ufeff${SHORT}`, 'utf16le')
  test.for([
    ['a BOM', `\ufeff${SHORT}`],
    ['UTF-16', utf16],
    ['UTF-16, big-endian', Buffer.from(utf16).swap16()],
    ['UTF-16 without a mark', utf16.subarray(2)],
    ['CRLF', SHORT.replaceAll('\n', '\r\n')],
    ['JSON with tabs', JSON.stringify(parse(SHORT), null, '\t')],
    ['camelCase', camelCased(parse(SHORT))],
    ['a lower-case enum', SHORT.replace('REJECT_REQUEST', 'reject_request')],
    ['an enum by number', SHORT.replace('REJECT_REQUEST', '2')],
    ['a number as text', SHORT.replace('8080', '"8080"')],
    ['one item for a list', SHORT.replace('[api.example.com]', 'api.example.com')],
    ['null', `${SHORT}tls: null\n`],
    ['milliseconds', SHORT.replace('2.5s', '2500ms')],
    ['a merge key', `x-base: &base { retry: 2 }\n${SHORT.replace('retry: 2', '<<: *base')}`],
  ])('%s', ([, content]) => {
    expect(load(content).canonical).toEqual(load(SHORT).canonical)
  })

  test("camelCase in Envoy's form", () => {
    expect(load(camelCased(parse(ENVOY))).canonical).toEqual(load(ENVOY).canonical)
  })

  test('a number where text is wanted keeps its digits', () => {
    expect(JSON.stringify(load('routes: [{ respond: { body: 1.10 } }]').canonical)).toContain('"inline_string":"1.10"')
  })

  test('a legacy code page is named, not guessed at', () => {
    expect(errorsOf(Buffer.from(SHORT, 'latin1'))).toEqual([
      'f.yaml:8: error: this line is not valid UTF-8; save the file as UTF-8',
    ])
  })
})

describe('errors', () => {
  test('all come in one pass, with file, line, path and fix', () => {
    const bad = SHORT.replace('prefix:', 'prefx:').replace('8080', '80800').replace('2.5s', '5').replace('/old', 'old')
    expect(errorsOf(bad)).toEqual([
      'f.yaml:2:1: error: port: expected at most 65535, found `80800`',
      'f.yaml:11:5: error: routes[0].prefx: unknown field `prefx`, did you mean `prefix`?',
      'f.yaml:18:5: error: routes[0].timeout: expected a duration in seconds, such as `5s`, found `5`',
      'f.yaml:20:5: error: routes[1].path: expected a path that starts with `/`, in printable ASCII, found `old`',
    ])
  })

  test('a missing cluster is found beside a fault in the schema', () => {
    expect(errorsOf(ENVOY.replace('cluster: site', 'cluster: sitte').replace('10s', 'soon'))).toEqual([
      expect.stringMatching(/^f.yaml:19:17: .*request_headers_timeout: expected a duration/),
      expect.stringMatching(/^f.yaml:27:29: .*unknown cluster `sitte`, did you mean `site`\?$/),
    ])
  })

  test.for([
    ['', 'the file is empty'],
    ['just words', 'expected a map with `routes` or `static_resources`'],
    ['routes:\n\t- respond: a', 'found a tab'],
    ['```yaml\nport: 1\n```', 'Markdown code fence'],
    ['port:\u00a01\nhost: a', 'no-break space'],
    ['// why\n{\n  "port": 1\n}', 'a comment starts with `#`'],
    ['port: 1\nport: 2', 'appears twice'],
    ['routes: []\n---\nroutes: []', 'several YAML documents'],
    ['routes: [{ hosts: *.example.com }]', 'names no anchor'],
    ['routes: [{ regex: "(a", respond: a }]', 'expected an RE2 regular expression'],
    ['routes: [{ respond: a, disable: auth }]', 'no common filter is named `auth`'],
    ['routes: [{ prefix: /api/*, respond: a }]', 'compared as it is written'],
    ['routes: [{ path: "/a?b", respond: a }]', 'use `query`'],
    ['routes: [{ regex: /(.*), rewrite: /$1, to: "http://a" }]', 'not `$1`'],
    ['routes: [{ regex: /(.*), rewrite: /\\2, to: "http://a" }]', 'routes[0].rewrite: this names a group'],
    ['routes: [{ to: "http://a", mirror: "http://b/c" }]', 'its URL cannot have one'],
    ['request_headers:\n  a: %ENVIRONMENT(A)%', 'starts with `%` in quotes'],
    ['{ port: 81, admin: 81, routes: [{ respond: a }] }', 'the port 81 is taken'],
    ['{ filters: [{ cache: { allowed_vary_headers: "*" } }], routes: [{ respond: a }] }', 'any_vary'],
    ['{ filters: [{ cache: { disk: a, redis: "redis://a" } }], routes: [{ respond: a }] }', 'cannot go with'],
    ['routes: [{ respond: a, overrides: { cache: { disabled: true } } }]', 'no common `cache` filter'],
    ['routes: [{ respond: a, timeout: 1s }]', 'this needs `to`'],
    ['routes: [{ to: { service: API } }]', 'exists only on Workers'],
    ['routes: [{ respond: a, filters: [{ fetch: { handler: f } }] }]', 'only a TypeScript config'],
    [`${ENVOY}dynamic_resources: { ads_config: {} }`, 'an xDS server is not supported'],
    [ENVOY.replace('v3.Router', 'v3.Rooter'), 'did you mean `type.googleapis.com/envoy.extensions.filters.http.router'],
  ])('%j', ([content, words]) => {
    expect(errorsOf(content).join()).toContain(words)
  })

  test('a secret that is not set stops the load', () => {
    const content = 'routes: [{ to: "http://a", request_headers: { authorization: "%ENVIRONMENT(TOKEN)%" } }]'
    expect(errorsOf(content, { sources: { variable: () => undefined } }).join()).toContain('`TOKEN` is not set')
    expect(errorsOf(content, { sources: { variable: () => 'set' } })).toEqual([])
  })

  test('none repeats a secret', () => {
    const errors = errorsOf('routes: [{ to: "http://u:hunter2@a", request_headers: { a: "hunter2%" } }]')
    expect(errors).toHaveLength(2)
    expect(errors.join()).not.toContain('hunter2')
  })
})

describe('limits', () => {
  const laughs = Array.from({ length: 12 }, (_, i) => `a${i + 1}: &a${i + 1} [${`*a${i},`.repeat(9)}]`).join('\n')
  test.for([
    ['depth', '['.repeat(100_000), 'nested more than 100 levels'],
    ['depth by indenting', `${'- '.repeat(200)}a`, 'nested more than 100 levels'],
    ['aliases', `a: &a 1\nb: [${'*a,'.repeat(10_001)}]`, 'more than 10000 aliases'],
    ['expansion', `a0: &a0 1\n${laughs}`, 'more than 2000000 values'],
    ['a cycle', 'a: &a [*a]', 'nested more than 100 levels'],
  ])('%s', ([, content, words]) => {
    expect(errorsOf(content)).toEqual([expect.stringContaining(words)])
  })
})

describe('what loads with a remark', () => {
  const remarks = (content, options) => load(content, options).problems.map(formatProblem)

  test('a field that cannot change a result', () => {
    expect(remarks(`watchdog: { id: a }\n${ENVOY}`)).toEqual(['f.yaml:1:1: notice: watchdog: `watchdog` is ignored'])
  })

  test('a route that can never be taken', () => {
    expect(remarks('routes:\n- { prefix: /a, respond: a }\n- { path: /ab, respond: b }\n- respond: c')).toEqual([
      expect.stringContaining('f.yaml:3:3: warning: routes[1]: this route is never taken, because routes[0]'),
    ])
  })

  test('a runtime key that nothing reads', () => {
    expect(remarks(`${ENVOY}layered_runtime: { layers: [{ name: a, static_layer: { no.such: 1 } }] }`)).toEqual([
      expect.stringContaining('the runtime key `no.such` is ignored'),
    ])
  })

  test('an upstream that is not verified', () => {
    const type = 'type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext'
    expect(remarks(`${ENVOY}      transport_socket: { typed_config: { "@type": ${type} } }`)).toEqual([
      expect.stringMatching(/warning: .* certificate is not verified/),
    ])
  })

  test('what the edge cannot do, by name', () => {
    const content = 'admin: 9901\nroutes: [{ to: "https://a.test", health_check: /up, http2: true }]'
    expect(remarks(content, { target: 'workers' })).toEqual([
      expect.stringContaining('`admin` port is left out'),
      expect.stringContaining('`health_checks` do not run at the edge'),
      expect.stringContaining('gRPC does not pass'),
    ])
  })
})
