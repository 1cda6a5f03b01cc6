import { cluster, grpcAuthz, httpAuthz, overHttp2, route, typed } from '../kit/config.ts'
import { all, allow, one, respond } from '../kit/grpc.ts'
import { header } from '../kit/http.ts'
import { eventually } from '../kit/process.ts'

const [TRACE, PARENT] = ['4bf92f3577b34da6a3ce929d0e0e4736', '00f067aa0ba902b7']
const parent = (flags) => ({ traceparent: `00-${TRACE}-${PARENT}-${flags}` })

const attributesOf = (message, number) =>
  Object.fromEntries(
    all(message, number)
      .map((pair) => [String(one(pair, 1)), String(one(pair, 2, 1))])
      .sort(),
  )

function spansIn(request) {
  return all(request, 1).flatMap((resource) =>
    all(resource, 2)
      .flatMap((scope) => all(scope, 2))
      .map((span) => ({
        service: attributesOf(one(resource, 1), 1)['service.name'],
        trace: one(span, 1).toString('hex'),
        id: one(span, 2).toString('hex'),
        state: one(span, 3)?.toString(),
        parent: one(span, 4)?.toString('hex'),
        name: String(one(span, 5)),
        kind: one(span, 6),
        isTimed:
          one(span, 7).readBigUInt64LE() <= one(span, 8).readBigUInt64LE() &&
          Math.abs(Number(one(span, 8).readBigUInt64LE()) / 1e6 - Date.now()) < 60_000,
        status: one(span, 15, 3),
        attributes: attributesOf(span, 9),
      })),
  )
}

async function traced(t, { tracing, overGrpc, clusters = [], ...rest } = {}) {
  const [spans, calls] = [[], []]
  function collect(request, response) {
    t.log.splice(t.log.indexOf(request), 1)
    calls.push(request)
    spans.push(...spansIn(request.body.subarray(overGrpc ? 5 : 0)))
    return overGrpc ? respond(response, Buffer.alloc(0)) : response.end()
  }
  const collector = await t.origin('collector', collect, { h2: overGrpc && !t.isEdge })
  const http_service = {
    http_uri: { uri: 'http://collector.test/v1/traces', cluster: 'collector', timeout: '1s' },
    request_headers_to_add: [{ header: { key: 'x-key', value: 'k' } }],
  }
  const service = overGrpc ? { grpc_service: { envoy_grpc: { cluster_name: 'collector' } } } : { http_service }
  const provider = {
    name: 'envoy.tracers.opentelemetry',
    typed_config: typed('config.trace.v3.OpenTelemetryConfig', { ...service, service_name: 'shop' }),
  }
  const gateway = await t.http({
    manager: { tracing: { provider, ...tracing } },
    clusters: [cluster('collector', collector, overGrpc && overHttp2), ...clusters],
    bootstrap: {
      layered_runtime: { layers: [{ name: 'static', static_layer: { 'tracing.opentelemetry.min_flush_spans': 1 } }] },
    },
    ...rest,
  })
  const take = async (count) =>
    (await eventually(() => spans.length >= count, `${count} spans`, 3000)) && spans.splice(0)
  return { ...gateway, take, spans, calls }
}

/** What the upstream was told, with the ids that vary as words. */
function told({ upstream }) {
  const sent = upstream.at(-1)
  const [version, trace, span, flags] = header(sent, 'traceparent')?.split('-') ?? []
  return {
    version,
    sameTrace: trace === TRACE,
    sameSpan: span === PARENT,
    flags,
    state: header(sent, 'tracestate'),
    id: header(sent, 'x-request-id')[14],
  }
}

const VARYING = /^(guid:x-request-id|upstream_address|peer.address)$/
const steady = ({ trace, id, parent, attributes, ...span }) => ({
  ...span,
  attributes: Object.fromEntries(
    Object.entries(attributes).map(([key, value]) => [key, VARYING.test(key) ? '<varies>' : value]),
  ),
})

export default {
  async 'a span for each request'(t) {
    const routes = [
      route(
        '/named',
        'origin',
        {},
        {
          decorator: { operation: 'checkout' },
          tracing: { custom_tags: [{ tag: 'plain', literal: { value: 'route' } }] },
        },
      ),
      route('/', 'origin'),
    ]
    const custom_tags = [
      { tag: 'plain', literal: { value: 'a' } },
      { tag: 'header', request_header: { name: 'x-a', default_value: 'none' } },
      { tag: 'variable', environment: { name: 'REGION' } },
      {
        tag: 'metadata',
        metadata: { kind: { request: {} }, metadata_key: { key: 'a', path: [{ key: 'b' }] }, default_value: 'none' },
      },
      { tag: 'format', value: '%REQ(:method)%!' },
    ]
    const reply = ({ target }, response) => response.writeHead(target === '/named' ? 503 : 200).end('origin')
    const gateway = await traced(t, {
      routes,
      reply,
      tracing: { custom_tags, max_path_tag_length: 12 },
      env: { REGION: 'eu' },
    })
    const exchange = await gateway.send(
      'POST /a/long/path/here',
      { ...parent('01'), tracestate: 'a=1', 'user-agent': 'me', 'x-a': '1' },
      'abc',
    )
    const [span] = await gateway.take(1)
    t.same('the span', steady(span))
    t.same('its ids', [
      span.trace,
      span.parent,
      header(exchange.upstream[0], 'traceparent').includes(span.id),
      told(exchange),
    ])
    const named = await gateway.send('GET /named')
    t.same('a decorated route that fails', {
      ...steady((await gateway.take(1))[0]),
      back: header(named, 'x-envoy-decorator-operation'),
    })
    const [call] = gateway.calls
    t.same('the export', {
      request: `${call.method} ${call.target}`,
      type: header(call, 'content-type'),
      key: header(call, 'x-key'),
      host: header(call, 'host'),
    })
  },

  async 'outbound, and over gRPC'(t) {
    const routes = [route('/named', 'origin', {}, { decorator: { operation: 'checkout' } }), route('/', 'origin')]
    const gateway = await traced(t, { overGrpc: true, routes, listener: { traffic_direction: 'OUTBOUND' } })
    for (const path of ['/', '/named']) {
      const { upstream } = await gateway.send(`GET ${path}`)
      const [{ name, kind, parent }] = await gateway.take(1)
      t.same(path, { name, kind, parent, onward: header(upstream[0], 'x-envoy-decorator-operation') })
    }
    t.same('the method', gateway.calls[0].target)
  },

  async sampling(t) {
    const none = { value: 0 }
    const routes = [
      route('/never', 'origin', {}, { tracing: { random_sampling: { numerator: 0 } } }),
      route('/always', 'origin', {}, { tracing: {} }),
      route('/', 'origin'),
    ]
    for (const [name, tracing] of Object.entries({
      all: {},
      'not at random': { random_sampling: none },
      'not for clients': { random_sampling: none, client_sampling: none },
      none: { overall_sampling: none },
    })) {
      const gateway = await traced(t, { tracing, routes })
      const results = {}
      for (const [asked, [path, headers]] of Object.entries({
        new: ['/'],
        sampled: ['/', parent('01')],
        unsampled: ['/', { ...parent('00'), tracestate: 'a=1' }],
        client: ['/', { 'x-client-trace-id': 'a' }],
        never: ['/never'],
        always: ['/always'],
      }))
        results[asked] = Object.values(told(await gateway.send(`GET ${path}`, headers))).join()
      t.same(name, results)
      t.same(
        `${name}: stats`,
        await gateway.stats('http.in.tracing.', 'random_sampling', 'client_enabled', 'service_forced', 'not_traceable'),
      )
    }
  },

  async 'a traceparent that is not valid'(t) {
    const gateway = await traced(t)
    for (const traceparent of ['junk', `00-${'0'.repeat(32)}-${PARENT}-01`])
      t.better(traceparent, told(await gateway.send('GET /', { traceparent, tracestate: 'a=1' })), {
        version: '00',
        sameTrace: false,
        sameSpan: false,
        flags: '01',
        id: '9',
      })
  },

  async 'a span for each try'(t) {
    for (const [name, options] of Object.entries({
      spawned: { tracing: { spawn_upstream_span: true } },
      'by the router': { router: { start_child_span: true } },
    })) {
      const gateway = await traced(t, options)
      const { upstream } = await gateway.send('GET /')
      const [child, root] = (await gateway.take(2)).sort((a, b) => Number(!a.parent) - Number(!b.parent))
      t.same(name, {
        ...steady(child),
        isChild: child.parent === root.id,
        isTold: header(upstream[0], 'traceparent').includes(child.id),
      })
    }
  },

  async "the check's span"(t) {
    for (const [name, filter] of Object.entries({ HTTP: httpAuthz(), gRPC: grpcAuthz() })) {
      const isGrpc = name === 'gRPC'
      const auth = await t.origin(
        'auth',
        (_, response) => (isGrpc ? respond(response, allow()) : response.writeHead(401).end()),
        { h2: isGrpc && !t.isEdge },
      )
      const gateway = await traced(t, { filters: [filter], clusters: [cluster('auth', auth, isGrpc && overHttp2)] })
      const unsampled = await gateway.send('GET /', parent('00'))
      const { upstream } = await gateway.send('GET /', parent('01'))
      const spans = await gateway.take(2)
      const root = spans.find((span) => span.parent === PARENT)
      const child = spans.find((span) => span.parent === root.id)
      t.same(name, {
        count: spans.length,
        name: child.name,
        kind: child.kind,
        verdict: [child.attributes.ext_authz_status, child.attributes.ext_authz_http_status],
        isTold: header(upstream[0], 'traceparent') === `00-${TRACE}-${child.id}-01`,
        unsampled: header(unsampled.upstream[0], 'traceparent')?.slice(-2),
      })
    }
  },
}
