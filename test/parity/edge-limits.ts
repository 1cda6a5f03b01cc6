// The checks that workerd makes impossible, each with its reason. workerd.test.ts runs all the others, and fails if a
// check that is listed here starts to pass.

/** In every check, the `Host` that an upstream got is left out: `fetch` always sends the URL's. */
export const withoutHost = (value) =>
  JSON.parse(
    JSON.stringify(value, (key, part) => {
      if (key === 'host') return undefined
      return Array.isArray(part) ? part.filter((line) => !/^host: /.test(line)) : part
    }),
  )

const JOINED = 'Headers joins repeats with ", " before a Worker sees them'
const PARSED = "workerd's parser refuses or repairs this before a Worker sees it"
const URL_PARSED = 'workerd normalises the URL, and drops its fragment, before a Worker sees it'
const ONE_ERROR = '`fetch` fails in one way, whatever went wrong'
const NO_SOCKETS = 'a Worker does not hold connections'
const NO_HTTP2 = 'workerd has no HTTP/2, and Workers have no trailers'
const NO_BREAKERS = 'circuit breakers do not run at the edge'
const NO_TLS = 'Cloudflare ends TLS before a Worker runs, and `fetch` decides what to trust'
const ADDED = 'Cloudflare adds CF-Connecting-IP to the request'
const NO_TIMERS = 'nothing runs between requests, so there are no active checks'

const each = (checks, reason) => Object.fromEntries(checks.map((check) => [check, reason]))
const bothSpellings = (name, checks) => ({ [`${name} (older options)`]: checks, [`${name} (extension)`]: checks })
const twoForwardedLines = { '["192.0.2.7","2001:db8::1"]': JOINED }

/** By suite, then scenario, then check. A reason in place of a map covers all that is under it. */
export const EDGE_LIMITS = {
  ...each(['tcp', 'udp', 'dns'], 'a Worker cannot listen on a socket'),
  proxying: {
    'messages pass unchanged': {
      GET: `${URL_PARSED}; ${JOINED}`,
      'GET with a body': '`fetch` cannot send one',
      '/cookies': JOINED,
    },
    'HTTP/2': NO_HTTP2,
    upgrades: { listed: "workerd checks the WebSocket handshake, and this origin's is not a whole one" },
    'health and circuit breakers': {
      ...each(['active checks', 'stats'], NO_TIMERS),
      'one running, one waiting': NO_BREAKERS,
    },
  },
  'route-options': {
    'every header matcher': each(
      ['exact', 'suffix', 'contains', 'regex', 'range', 'notexact', 'asempty', 'oldexact', 'oldprefix', 'oldregex'].map(
        (name) => `${name}, repeated`,
      ),
      JOINED,
    ),
  },
  manager: {
    'behind a proxy': twoForwardedLines,
    'behind a proxy, with internal ranges': twoForwardedLines,
    'behind two proxies': twoForwardedLines,
    'at the edge, with internal ranges': twoForwardedLines,
    'at the edge, with a trusted hop': twoForwardedLines,
    'at the edge, adding nothing': twoForwardedLines,
    'server, via, ports and hosts': { request: '`fetch` drops TE', port: "a Worker knows only the URL's port" },
    'repeated headers': JOINED,
    'what a failure says': each(['/reset', 'the cause is named'], ONE_ERROR),
    'slow clients': NO_SOCKETS,
    'HTTP/1 options': {
      ...each(['lenient: HTTP/1.0', 'strict: HTTP/1.0', 'lenient: absolute form'], PARSED),
      'lenient: trailers': NO_HTTP2,
      'lenient: Expect': 'a Worker cannot relay a 100 Continue',
    },
  },
  logs: {
    'the default format': 'at the edge it is JSON, for Workers Logs',
    'flags and details': each(['/up/reset', '/up/cut', '/dead'], ONE_ERROR),
    'bytes that are not HTTP': PARSED,
    JSON: { 'types and escapes': '`fetch` does not say which protocol it spoke' },
  },
  balancing: { 'active health checks': NO_TIMERS, 'DNS clusters': 'the runtime resolves names itself' },
  resilience: {
    'broken upstream replies': {
      ...each(
        [
          'not HTTP',
          'half a head',
          'two lengths',
          'signed length',
          'space before colon',
          'NUL in a value',
          'status 99',
          'two lengths, with allow_chunked_length',
          'space before colon, with allow_chunked_length',
        ],
        `${ONE_ERROR}, so this is a 503`,
      ),
      'status 799': 'a Response cannot have a status above 599',
      'length and chunked': PARSED,
      'bytes in a header': 'workerd reads header values as UTF-8',
    },
    'broken HTTP/2 upstreams': NO_HTTP2,
    'retries, hosts and bodies': each(['no retry is allowed', 'stats'], NO_BREAKERS),
    'circuit breakers and connection reuse': `${NO_BREAKERS}, and ${NO_SOCKETS}`,
  },
  'header-validator': {
    ...bothSpellings('normalisation', { '/a#fragment': URL_PARSED }),
    ...bothSpellings('no normalisation', { '/a/../b': URL_PARSED }),
    ...bothSpellings('malformed requests', each(['length and chunked', 'no leading slash'], PARSED)),
  },
  'validator-options': {
    'what normalisation does to each character': each(['bare', '/caf\xc3\xa9'], URL_PARSED),
    'odd requests': {
      ...each(['OPTIONS *', 'CONNECT', 'an unknown method', 'another scheme'], PARSED),
      '100 headers': 'CF-Connecting-IP makes it 101',
    },
    'allow_chunked_length allows nothing else': { 'half a head': NO_SOCKETS },
    'over HTTP/2, and as gRPC': NO_HTTP2,
  },
  tls: NO_TLS,
  bodies: Object.fromEntries(
    ['gzip', 'brotli', 'zstd'].map((codec) => [`decompressor, ${codec}`, each(['trailers', 'stats'], NO_HTTP2)]),
  ),
  aws: {
    'Lambda, JSON': each(['event', 'binary body', 'no body'], ADDED),
    'keys and region from files': 'a Worker has no files',
  },
  'ext-authz': {
    'HTTP service': { 'the check': "`fetch` sends the URL's host" },
    'gRPC service': { 'the check': ADDED },
  },
  'authz-options': {
    'what an HTTP reply does': each(['200', '401', 'every header of a denial'], JOINED),
    'what a gRPC check holds': {
      ...each(['the call', 'the usual call'], NO_HTTP2),
      'the check': ADDED,
      'the destination': NO_SOCKETS,
    },
    'repeats and bytes in a gRPC check': JOINED,
    'the peer certificate': NO_TLS,
  },
}
