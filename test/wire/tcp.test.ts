import { once } from 'node:events'
import { readFileSync, renameSync, writeFileSync } from 'node:fs'
import net from 'node:net'
import { join } from 'node:path'
import { buffer, text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import tls from 'node:tls'
import { expect, test } from 'vitest'
import { cluster, LOOPBACK, tcpProxy, textFormat, tlsFile, typed } from '../parity/kit/config.ts'
import { listen } from '../parity/kit/http.ts'
import { onNode, POSTERN } from '../parity/kit/launchers.ts'
import { accepts, eventually, freePort, isReady, startProcess } from '../parity/kit/process.ts'
import { converse } from '../parity/kit/sockets.ts'
import { noise } from '../parity/kit/views.ts'
import { folderWith, owned, postern, serveShort } from '../support/postern.ts'
import { scenario } from '../support/runtimes.ts'

const MEBIBYTE = 1024 * 1024
const withKit = (name, steps) => test(name, scenario(onNode, steps))
const greeter = (t, name) => t.tcpServer((connection) => connection.end(name))
const heard = async (port, localAddress) => String((await converse(port, undefined, { localAddress })).body)
const dial = (port) => net.connect({ port, host: LOOPBACK, allowHalfOpen: true }).on('error', () => {})
const chainOf = (...filters) => ({ filter_chains: [{ filters }] })
const proxy = async (t, serve, fields, extra) =>
  t.gateway(chainOf(tcpProxy({ cluster: 'host', ...fields })), {
    clusters: [cluster('host', await t.tcpServer(serve), extra)],
  })

withKit('a server writes and closes while the client reads slowly: every byte arrives', async (t) => {
  const sent = Buffer.concat(Array(24).fill(noise(MEBIBYTE)))
  const gateway = await proxy(t, (connection) => connection.end(sent, () => connection.destroy()))
  const client = dial(gateway.port)
  await eventually(() => gateway.stat('cluster.host.upstream_flow_control_paused_reading_total'))
  expect(await gateway.stat('tcp.in.downstream_cx_tx_bytes_buffered')).toBeGreaterThan(0)
  expect(await gateway.stat('tcp.in.downstream_cx_tx_bytes_buffered')).toBeLessThan(1.5 * MEBIBYTE)
  expect((await buffer(client)).equals(sent)).toBe(true)
})

withKit('nor is the end lost when that client keeps sending', async (t) => {
  const gateway = await proxy(t, (connection) =>
    connection.on('error', () => {}).end(noise(MEBIBYTE), () => connection.destroy()),
  )
  const client = dial(gateway.port)
  await gateway.statReaches('tcp.in.downstream_cx_tx_bytes_total', MEBIBYTE)
  for (let i = 0; i < 12; i++) client.write(await sleep(200, 'x'))
  expect(await buffer(client)).toHaveLength(MEBIBYTE)
})

withKit('a reset that follows data at once is still a reset', async (t) => {
  const gateway = await proxy(t, (connection) =>
    connection.on('data', () => connection.write('part', () => connection.resetAndDestroy())),
  )
  // The test's own Node may have the fault that this is about, so the end is probed as the gateway probes it.
  const endingOf = (client) =>
    new Promise((done) =>
      client
        .on('error', done)
        .on('end', () => client.write('', done))
        .resume()
        .write('x'),
    )
  for (let i = 0; i < 20; i++) expect(await endingOf(dial(gateway.port))).toMatchObject({ code: 'ECONNRESET' })
})

withKit('a client that has gone is still flushed to a slow host', async (t) => {
  const { promise: accepted, resolve } = Promise.withResolvers()
  const listener = { ...chainOf(tcpProxy({ cluster: 'host' })), per_connection_buffer_limit_bytes: 32 * MEBIBYTE }
  const gateway = await t.gateway(listener, {
    clusters: [cluster('host', await t.tcpServer((connection) => resolve(connection.end())))],
  })
  await once(
    dial(gateway.port)
      .resume()
      .end(Buffer.alloc(20 * MEBIBYTE)),
    'close',
  )
  await gateway.statReaches('tcp.in.upstream_flush_active', 1)
  expect(await buffer(await accepted)).toHaveLength(20 * MEBIBYTE)
  await gateway.statReaches('tcp.in.upstream_flush_active', 0)
  expect(await gateway.stat('tcp.in.upstream_flush_total')).toBe(1)
})

withKit('a host that does not read pauses the client, and then lets it go on', async (t) => {
  const { promise: accepted, resolve } = Promise.withResolvers()
  const gateway = await proxy(t, resolve)
  dial(gateway.port).end(Buffer.alloc(30 * MEBIBYTE))
  await eventually(() => gateway.stat('tcp.in.downstream_flow_control_paused_reading_total'))
  expect(await buffer(await accepted)).toHaveLength(30 * MEBIBYTE)
  expect(await gateway.stat('tcp.in.downstream_flow_control_resumed_reading_total')).toBeGreaterThan(0)
})

withKit("a host's reset reaches the client", async (t) => {
  const gateway = await proxy(t, (connection) => connection.on('data', () => connection.resetAndDestroy()))
  const client = dial(gateway.port).resume()
  client.write('x')
  await expect(once(client, 'end')).rejects.toMatchObject({ code: 'ECONNRESET' })
  await gateway.statReaches('cluster.host.upstream_cx_active', 0)
})

withKit('`idle_timeout: 0s` is never idle', async (t) => {
  const gateway = await proxy(t, (connection) => setTimeout(() => connection.end('late'), 300), { idle_timeout: '0s' })
  expect(await heard(gateway.port)).toBe('late')
})

withKit('a host that fails its health check can lose its connections', async (t) => {
  const server = net.createServer((connection) => connection.on('error', () => {}).write('hello'))
  const host = t.own(await listen(server))
  const check = {
    timeout: '1s',
    interval: '0.05s',
    no_traffic_interval: '0.05s',
    unhealthy_threshold: 1,
    healthy_threshold: 1,
    tcp_health_check: {},
  }
  const gateway = await t.gateway(chainOf(tcpProxy({ cluster: 'host' })), {
    clusters: [cluster('host', host, { health_checks: [check], close_connections_on_host_health_failure: true })],
  })
  const client = dial(gateway.port)
  await once(client, 'data')
  server.close()
  await expect(text(client)).rejects.toThrow()
})

withKit('the v2 message routes by address and port, in both of its forms', async (t) => {
  const clusters = [cluster('a', await greeter(t, 'a')), cluster('b', await greeter(t, 'b'))]
  const routes = (range) => [
    { cluster: 'b', destination_ports: '1-80,443' },
    { cluster: 'a', source_ip_list: [range('127.0.1.0', 24), range('2001:db8::', 32)], source_ports: '80,1024-65535' },
    { cluster: 'b', source_ip_list: [range('127.0.0.0', 22)], destination_ip_list: [range('127.1.0.0', 8)] },
  ]
  const deprecated_v1 = { routes: routes((address_prefix, prefix_len) => ({ address_prefix, prefix_len })) }
  const value = {
    stat_prefix: 'in',
    access_log: [{ path: t.logFile, format: '%UPSTREAM_CLUSTER%\n' }],
    route_config: { routes: routes((...parts) => parts.join('/')) },
  }
  for (const filter of [
    {
      name: 'envoy.tcp_proxy',
      typed_config: typed('config.filter.network.tcp_proxy.v2.TcpProxy', { stat_prefix: 'in', deprecated_v1 }),
    },
    { name: 'envoy.tcp_proxy', config: { stat_prefix: 'in', deprecated_v1 } },
    { name: 'envoy.tcp_proxy', config: { deprecated_v1: true, value } },
  ]) {
    const gateway = await t.gateway(chainOf(filter), { clusters })
    expect([
      await heard(gateway.port, '127.0.1.1'),
      await heard(gateway.port, '127.0.2.1'),
      await heard(gateway.port, '127.0.4.1'),
    ]).toEqual(['a', 'b', ''])
    expect(await gateway.stat('tcp.in.downstream_cx_no_route')).toBe(1)
    if (filter.config?.value) expect(await gateway.nextLogLine()).toBe('a')
  }
})

withKit('clusters come on demand from a file, which is watched', async (t) => {
  const path = join(t.folder, 'clusters.json')
  const publish = (...clusters) => {
    writeFileSync(
      `${path}.new`,
      JSON.stringify({ resources: clusters.map((each) => typed('config.cluster.v3.Cluster', each)) }),
    )
    renameSync(`${path}.new`, path)
  }
  const byAddress = {
    typed_config: typed('extensions.filters.network.set_filter_state.v3.Config', {
      on_new_connection: [
        {
          object_key: 'envoy.tcp_proxy.cluster',
          format_string: textFormat('%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%'),
        },
      ],
    }),
  }
  const on_demand = { odcds_config: { path_config_source: { path } }, timeout: '1s' }
  const gateway = await t.gateway(chainOf(byAddress, tcpProxy({ cluster: 'unused', on_demand })))
  expect(await heard(gateway.port)).toBe('')
  const waiting = heard(gateway.port)
  await gateway.statReaches('tcp.in.on_demand_cluster_attempt', 2)
  publish(cluster(LOOPBACK, await greeter(t, 'first')))
  expect([await waiting, await heard(gateway.port), await heard(gateway.port, '127.0.1.1')]).toEqual([
    'first',
    'first',
    '',
  ])
  expect(
    Object.values(await gateway.stats('tcp.in.on_demand_cluster_', 'attempt', 'timeout', 'success', 'missing')),
  ).toEqual([3, 1, 1, 1])
  publish({ name: LOOPBACK, lb_polcy: 'RANDOM' })
  await eventually(() => /clusters.json:\d+.*did you mean `lb_policy`/.test(gateway.output()))
  expect(await heard(gateway.port)).toBe('first')
  publish(cluster(LOOPBACK, await greeter(t, 'second')))
  await eventually(async () => (await heard(gateway.port)) === 'second')
})

withKit("a user's filters choose the cluster or close, and a function finds it", async (t) => {
  const [usual, found] = [await greeter(t, 'usual'), await greeter(t, 'found')]
  const [port, other, admin] = [await freePort(), await freePort(), await freePort()]
  const cwd = folderWith({
    'own.ts': `import { defineConfig, defineNetworkFilter } from 'postern'
      const choose = defineNetworkFilter('choose', async ({ remote, filterState, close }) => {
        const last = remote.address.split('.')[3]
        if (last === '2') close()
        if (last === '3') throw new Error('no')
        if (last > '3') filterState.set('envoy.tcp_proxy.cluster', 'tenant' + last)
      })
      const discover = async (name) => (name === 'tenant4' ? '127.0.0.1:${found.port}' : name === 'tenant5' ? { typ: 1 } : undefined)
      export default defineConfig({ host: '127.0.0.1', admin: ${admin}, tcp: [{ port: ${port}, to: '127.0.0.1:${usual.port}', filters: [choose], discover },
        { port: ${other}, to: '127.0.0.1:1', filters: [choose], discover: () => undefined }] })`,
  })
  const gateway = owned(
    await startProcess([...POSTERN, '-c', 'own.ts', '--concurrency', '1'], { cwd, isReady: () => isReady(admin) }),
  )
  expect(await Promise.all([1, 2, 3, 4, 4, 5, 6].map((last) => heard(port, `127.0.1.${last}`)))).toEqual([
    'usual',
    '',
    '',
    'found',
    'found',
    '',
    '',
  ])
  expect(await heard(other, '127.0.1.4')).toBe('')
  expect(gateway.output()).toMatch(/filter `choose` threw: no/)
  expect(gateway.output()).toMatch(/`tenant5` could not be found.*unknown field `typ`/)
})

withKit('the short form: SNI on one port, TLS at both ends, IPv6 and a dead host', async (t) => {
  const pem = { cert: readFileSync(tlsFile('server.pem')), key: readFileSync(tlsFile('server.key')) }
  const secure = t.own(await listen(tls.createServer(pem, (connection) => connection.end('secure'))))
  const [plain, dead] = [await greeter(t, 'plain'), await t.deadHost()]
  const [shared, other] = [await freePort(), await freePort()]
  const at = ({ port }) => `127.0.0.1:${port}`
  const hasIpv6 = await once(net.createServer().listen(0, '::1').unref(), 'listening').then(
    () => true,
    () => false,
  )
  await serveShort({
    tcp: [
      { port: shared, server_names: 'pass.test', to: at(secure) },
      {
        port: shared,
        server_names: '*.end.test',
        tls: { cert: tlsFile('server.pem'), key: tlsFile('server.key') },
        to: [at(dead), at(plain)],
      },
      {
        port: other,
        host: hasIpv6 ? '::1' : LOOPBACK,
        to: `localhost:${secure.port}`,
        upstream_tls: { ca: tlsFile('ca.pem') },
      },
    ],
  })
  const ask = (servername) =>
    text(tls.connect({ port: shared, host: LOOPBACK, servername, rejectUnauthorized: false })).catch(() => '')
  expect(await Promise.all(['pass.test', 'a.end.test', 'b.end.test', 'other.test'].map(ask))).toEqual([
    'secure',
    'plain',
    'plain',
    '',
  ])
  expect(await text(net.connect(other, hasIpv6 ? '::1' : LOOPBACK))).toBe('secure')
})

withKit('clients that leave at once leave nothing behind', async (t) => {
  const gateway = await proxy(t, (connection) => connection.on('error', () => {}).pipe(connection))
  await Promise.all(Array.from({ length: 100 }, () => accepts(gateway.port)))
  await sleep(50)
  for (const name of [
    'cluster.host.upstream_cx_active',
    'cluster.host.upstream_rq_active',
    `listener.127.0.0.1_${gateway.port}.downstream_cx_active`,
  ])
    await gateway.statReaches(name, 0)
  expect(await gateway.stat('tcp.in.downstream_cx_total')).toBe(100)
})

test.for([
  [{ on_demand: { odcds_config: { ads: {} } } }, 'an xDS server is not supported'],
  [{ tunneling_config: { hostname: 'a' } }, '`tunneling_config` is not implemented'],
  [{ cluster: undefined }, 'needs one of `cluster`, `weighted_clusters`'],
])('%j is refused', async ([fields, message]) => {
  const listeners = [
    {
      address: { socket_address: { address: LOOPBACK, port_value: 0 } },
      ...chainOf(tcpProxy({ cluster: 'a', ...fields })),
    },
  ]
  const cwd = folderWith({ 'a.json': JSON.stringify({ static_resources: { listeners } }) })
  expect(await postern(['check', '-c', 'a.json'], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(message),
  })
})

test('at the edge, sockets are left out with a notice', async () => {
  const config = {
    tcp: { port: 1, to: 'a.test:1' },
    udp: { port: 1, to: 'a.test:1' },
    dns: { port: 53 },
    routes: [{ respond: 'ok' }],
  }
  const cwd = folderWith({ 'a.json': JSON.stringify(config), 'b.json': JSON.stringify({ tcp: config.tcp }) })
  const { code, stderr } = await postern(['check', '--edge', '-c', 'a.json'], { cwd })
  expect([code, stderr.match(/left out at the edge, where there are no TCP or UDP sockets/g).length]).toEqual([0, 3])
  expect((await postern(['check', '--edge', '-c', 'b.json'], { cwd })).stderr).toContain('no HTTP listener')
})
