import { once } from 'node:events'
import { copyFileSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import http from 'node:http'
import http2 from 'node:http2'
import net from 'node:net'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import tls from 'node:tls'
import { describe, expect, onTestFinished, test } from 'vitest'
import { cluster, connectionManager, LOOPBACK, route, socket, tlsFile, typed } from '../parity/kit/config.ts'
import { listen } from '../parity/kit/http.ts'
import { POSTERN } from '../parity/kit/launchers.ts'
import { accepts, eventually, freePort, isReady, startProcess } from '../parity/kit/process.ts'
import { dnsQuery, dnsReply, udpClient, udpServer } from '../parity/kit/sockets.ts'
import { folderWith, origin, owned, serveShort, textOf, withWorkers } from '../support/postern.ts'

/** Requests on one connection. Each gives its body, and whether the connection was reused. */
function keptAlive(url) {
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 })
  onTestFinished(() => agent.destroy())
  return async (path = '/') => {
    const request = http.get(url + path, { agent })
    const [response] = await once(request, 'response')
    return [await text(response), request.reusedSocket]
  }
}

describe.for([1, 2])('with %d workers', (count) => {
  test('open connections take the new config, and keep their caches, counters and pools', async () => {
    const upstream = await origin((_, response) =>
      response.writeHead(200, { 'cache-control': 'max-age=600' }).end('page'),
    )
    const configWith = (respond) => ({
      routes: [
        { path: '/cached', to: upstream.url, filters: [{ cache: {} }] },
        { path: '/direct', to: upstream.url },
        { respond },
      ],
    })
    const gateway = await serveShort(configWith('one'), withWorkers(count))
    const get = keptAlive(gateway.url)
    const session = http2.connect(gateway.url)
    onTestFinished(() => session.destroy())
    const getHttp2 = () => text(session.request({ ':path': '/' }))
    expect([await get(), await get('/cached'), await getHttp2()]).toEqual([['one', false], ['page', true], 'one'])
    await gateway.reload(configWith('two'))
    expect([await get(), await get('/cached'), await get('/direct'), await getHttp2()]).toEqual([
      ['two', true],
      ['page', true],
      ['page', true],
      'two',
    ])
    expect(upstream.seen.map(({ target }) => target)).toEqual(['/cached', '/direct'])
    expect(await gateway.stat('cluster.*upstream_cx_total')).toBe(1)
    expect(await gateway.stat('http.ingress.downstream_rq_total')).toBe(7)
  })

  test('a bad config, or a port in use, is reported and changes nothing', async () => {
    const gateway = await serveShort({ routes: [{ respond: 'good' }] }, withWorkers(count))
    const [taken, fresh] = [await origin(), await freePort()]
    await gateway.reload({ routes: [{ prefx: '/', respond: 'bad' }] })
    expect(gateway.output()).toMatch(/postern.json:1:\d+: error: routes\[0\].prefx: unknown field/)
    await gateway.reload({
      routes: [{ respond: 'bad' }],
      tcp: [fresh, taken.port].map((port) => ({ port, to: '127.0.0.1:1' })),
    })
    expect(gateway.output()).toContain(`cannot listen on 127.0.0.1:${taken.port}: the port is in use`)
    expect([await textOf(gateway.url), await gateway.stat('server.reload_failures')]).toEqual(['good', 2])
    await eventually(async () => !(await accepts(fresh)))
    await gateway.reload({ routes: [{ respond: 'better' }] })
    expect(await textOf(gateway.url)).toBe('better')
  })

  test('TCP connections and UDP sessions go on, and listeners come and go', async () => {
    const echo = owned(await listen(net.createServer((each) => each.on('error', () => {}).pipe(each))))
    const tellsPort = owned(await udpServer((_, { port }) => String(port)))
    const [first, second, port] = [await freePort(), await freePort(), await freePort()]
    const udp = { port, to: `127.0.0.1:${tellsPort.port}` }
    const gateway = await serveShort({ tcp: { port: first, to: `127.0.0.1:${echo.port}` }, udp }, withWorkers(count))
    const [connection, client] = [net.connect(first, LOOPBACK), owned(udpClient(port))]
    const echoed = async (word) => connection.write(word) && String((await once(connection, 'data'))[0])
    const [, session] = [await echoed('a'), await client.ask('x')]
    await gateway.reload({ tcp: { port: second, to: `127.0.0.1:${echo.port}` }, udp: { ...udp, balance: 'random' } })
    expect([await echoed('b'), await client.ask('x'), await accepts(first), await accepts(second)]).toEqual([
      'b',
      session,
      false,
      true,
    ])
    expect(await gateway.stat('udp.*downstream_sess_active')).toBe(1)
    connection.destroy()
  })
})

test('a request under way ends on the config that it began with', async () => {
  const { promise: held, resolve } = Promise.withResolvers()
  const upstream = await origin((_, response) => resolve(response))
  const gateway = await serveShort({ routes: [{ to: upstream.url }] })
  const reply = textOf(gateway.url)
  const response = await held
  await gateway.reload({ routes: [{ respond: 'new' }] })
  response.end('old')
  expect([await reply, await textOf(gateway.url)]).toEqual(['old', 'new'])
  await eventually(async () => (await gateway.stat('cluster.*upstream_cx_active')) === 0)
})

test('--watch takes up a new certificate and DNS table, and a new client CA ends old connections', async () => {
  const tableFor = (address) =>
    JSON.stringify({ virtual_domains: [{ name: 'a.test', endpoint: { address_list: { address } } }] })
  const cwd = folderWith({ 'table.json': tableFor('192.0.2.1') })
  const install = (name) =>
    ['pem', 'key'].map((kind) => copyFileSync(tlsFile(`${name}.${kind}`), join(cwd, `site.${kind}`)))
  install('server')
  const dns = { port: await freePort(), table: 'table.json' }
  const config = { tls: { cert: 'site.pem', key: 'site.key' }, dns, routes: [{ respond: 'ok' }] }
  const gateway = await serveShort(config, { cwd, ...withWorkers(1, '--watch') })
  async function connect() {
    const client = tls.connect({ port: gateway.port, host: LOOPBACK, rejectUnauthorized: false })
    await once(client, 'secureConnect')
    onTestFinished(() => client.destroy())
    return client
  }
  const open = await connect()
  const get = async () => open.write('GET / HTTP/1.1\r\nhost: a\r\n\r\n') && String((await once(open, 'data'))[0])
  await get()
  install('wildcard')
  await eventually(
    async () => (await connect()).getPeerCertificate().serialNumber !== open.getPeerCertificate().serialNumber,
  )
  writeFileSync(join(cwd, 'table.json'), tableFor('192.0.2.2'))
  await eventually(
    async () => dnsReply(await owned(udpClient(dns.port)).ask(dnsQuery('a.test', 'A'))).answers[0] === 'A 192.0.2.2',
  )
  expect(await get()).not.toContain('connection: close')
  gateway.save({ ...config, tls: { ...config.tls, client_ca: tlsFile('ca.pem') } })
  await once(open.resume(), 'end')
})

test('a reload opens the access log anew, and runs a TypeScript config again', async () => {
  const [port, admin] = [await freePort(), await freePort()]
  const cwd = folderWith({
    'word.ts': "export const word: string = 'one'",
    'own.ts': `import { word } from './word.ts'
      export default { host: '127.0.0.1', port: ${port}, admin: ${admin}, access_log: 'log', routes: [{ to: () => new Response(word) }] }`,
  })
  const { pid, output } = owned(
    await startProcess([...POSTERN, '-c', 'own.ts', '--concurrency', '1'], { cwd, isReady: () => isReady(admin) }),
  )
  expect(await textOf(`http://127.0.0.1:${port}`)).toBe('one')
  renameSync(join(cwd, 'log'), join(cwd, 'log.1'))
  writeFileSync(join(cwd, 'word.ts'), "export const word: string = 'two'")
  process.kill(pid, 'SIGHUP')
  await eventually(() => output().includes('reloaded'))
  expect(await textOf(`http://127.0.0.1:${port}/after`)).toBe('two')
  await eventually(() => readFileSync(join(cwd, 'log'), 'utf8').includes('/after'))
})

test("Envoy's file-based LDS and CDS load, are watched, and have their errors placed", async () => {
  const [port, admin, first, second] = [
    await freePort(),
    await freePort(),
    await origin((_, r) => r.end('first')),
    await origin((_, r) => r.end('second')),
  ]
  const listOf = (type, resource) => JSON.stringify({ version_info: '1', resources: [typed(type, resource)] }, null, 1)
  const clustersOf = (host, extra) => listOf('config.cluster.v3.Cluster', cluster('origin', host, extra))
  const listenersOf = (...routes) =>
    listOf('config.listener.v3.Listener', {
      name: 'dynamic',
      address: socket(port),
      filter_chains: [{ filters: [connectionManager({ routes })] }],
    })
  const dynamic_resources = {
    lds_config: { path_config_source: { path: 'lds.json' } },
    cds_config: { path: 'cds.json' },
  }
  const cwd = folderWith({
    'envoy.json': JSON.stringify({ admin: { address: socket(admin) }, dynamic_resources }),
    'lds.json': listenersOf(route('/', 'origin')),
    'cds.json': clustersOf(first),
  })
  const gateway = owned(
    await startProcess([...POSTERN, '-c', 'envoy.json', '--concurrency', '1'], { cwd, isReady: () => isReady(admin) }),
  )
  const get = (path = '') => textOf(`http://127.0.0.1:${port}${path}`)
  expect(await get()).toBe('first')
  writeFileSync(join(cwd, 'envoy.json'), 'an edit that nobody has asked to load')
  writeFileSync(join(cwd, 'cds.json'), clustersOf(second, { lb_polcy: 'RANDOM' }))
  await eventually(() => /cds.json:\d\d:\d+: error: resources\[0\].lb_polcy/.test(gateway.output()))
  writeFileSync(join(cwd, 'cds.json'), clustersOf(second))
  await eventually(async () => (await get()) === 'second')
  writeFileSync(join(cwd, 'lds.json'), listenersOf(route('/only', 'origin')))
  await eventually(async () => (await get()) === '')
  expect(await textOf(`http://127.0.0.1:${admin}/listeners`)).toBe(`dynamic::127.0.0.1:${port}\n`)
})

test('a reload neither opens the admin port nor leaves a silent connection on a listener that has gone', async () => {
  const [moved, headers] = [await freePort(), { authorization: 'Bearer a' }]
  const gateway = await serveShort({ admin: { token: { inline_string: 'a' } }, routes: [{ respond: 'old' }] })
  const silent = net.connect(gateway.port, LOOPBACK).resume()
  await once(silent, 'connect')
  gateway.save({ port: moved, routes: [{ respond: 'new' }] })
  process.kill(gateway.pid, 'SIGHUP')
  await once(silent, 'close')
  const statuses = [{}, { headers }].map(async (init) => (await fetch(`${gateway.adminUrl}/stats`, init)).status)
  expect(await Promise.all(statuses)).toEqual([401, 200])
})
