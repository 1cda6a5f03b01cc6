// Authorization and traces against Python's grpcio: directly from Node, and from workerd through Envoy's gRPC-Web filter.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { findEnvoy } from '../../scripts/envoy.ts'
import { pythonWith } from '../../scripts/python.ts'
import {
  addHeader,
  cluster,
  connectionManager,
  grpcAuthz,
  httpFilter,
  overHttp2,
  perRoute,
  route,
  socket,
  typed,
} from '../parity/kit/config.ts'
import { header } from '../parity/kit/http.ts'
import { onEnvoy } from '../parity/kit/launchers.ts'
import { accepts, eventually, freePort, startProcess } from '../parity/kit/process.ts'
import { RUNTIMES, scenario } from '../support/runtimes.ts'

async function listening(t, commandFor) {
  const port = await freePort()
  return { port, ...t.own(await startProcess(commandFor(port), { isReady: () => accepts(port) })) }
}

const behindGrpcWeb = (t, peer) =>
  listening(t, (port) => {
    const file = join(t.folder, 'envoy.json')
    const filters = [connectionManager({ filters: [httpFilter('grpc_web', 'GrpcWeb')] })]
    const listeners = [{ address: socket(port), filter_chains: [{ filters }] }]
    writeFileSync(
      file,
      JSON.stringify({ static_resources: { listeners, clusters: [cluster('origin', peer, overHttp2)] } }),
    )
    return onEnvoy(findEnvoy())({ file }).command
  })

test.for(RUNTIMES)('%s', ([runtime, launcher]) =>
  scenario(launcher, async (t) => {
    const python = `${pythonWith('grpc-python', ['grpcio==1.86.1', 'xds-protos==1.85.0'])}/bin/python`
    const peer = await listening(t, (port) => [python, 'test/interop/grpc_peer.py', String(port)])
    const noted = (kind) =>
      peer
        .output()
        .split('\n')
        .flatMap((line) => (line.endsWith('}') && JSON.parse(line)[kind]) || [])
    const grpc_service = { envoy_grpc: { cluster_name: 'auth' }, timeout: '5s' }
    const provider = {
      typed_config: typed('config.trace.v3.OpenTelemetryConfig', { grpc_service, service_name: 'shop' }),
    }
    const own = {
      ...perRoute('ext_authz', 'ExtAuthzPerRoute', { check_settings: { context_extensions: { area: 'shop' } } }),
      request_headers_to_add: [addHeader('x-seats', '%DYNAMIC_METADATA(envoy.filters.http.ext_authz:plan:seats)%')],
    }
    const gateway = await t.http({
      filters: [grpcAuthz({ grpc_service, with_request_body: { max_request_bytes: 9, pack_as_bytes: true } })],
      clusters: [cluster('auth', runtime === 'Node' ? peer : await behindGrpcWeb(t, peer), overHttp2)],
      routes: [route('/', 'origin', {}, own)],
      manager: { tracing: { provider } },
    })

    const allowed = await gateway.send('POST /a?b=1', { authorization: 'ada' }, Buffer.from([3, 0xf1]))
    const [sent] = allowed.upstream
    expect([sent.target, sent.body.toString('hex'), header(allowed, 'x-checked')]).toEqual([
      '/a?b=1&tenant=7',
      '03f1',
      'yes',
    ])
    expect(['x-user', 'x-seats', 'authorization'].map((name) => header(sent, name))).toEqual([
      'Ada L\xc3\xb6',
      '3',
      undefined,
    ])
    const denied = await gateway.send('GET /', { authorization: 'eve' })
    expect([denied.status, header(denied, 'www-authenticate'), String(denied.body), denied.upstream]).toEqual([
      401,
      'Bearer',
      'who?',
      [],
    ])
    expect(await gateway.send('GET /', { authorization: 'nobody' })).toMatchObject({ status: 403, upstream: [] })
    expect(await gateway.stat('http.in.ext_authz.error')).toBe(1)

    expect((await eventually(() => noted('check')[0])).attributes).toMatchObject({
      source: { address: { socketAddress: { address: '127.0.0.1' } } },
      request: {
        time: expect.stringMatching(/^20/),
        http: { method: 'POST', path: '/a?b=1', size: '2', rawBody: 'A/E=' },
      },
      contextExtensions: { area: 'shop' },
    })
    const spans = () =>
      noted('spans').flatMap((batch) => (batch.scopeSpans ?? batch.instrumentationLibrarySpans)[0].spans)
    await eventually(() => spans().length === 6)
    const [check, root] = spans()
    expect(check).toMatchObject({ traceId: root.traceId, parentSpanId: root.spanId, kind: 'SPAN_KIND_CLIENT' })
    expect(root.attributes).toContainEqual({ key: 'http.method', value: { stringValue: 'POST' } })
  })(),
)
