// Several workers, and how the gateway stops.
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import net from 'node:net'
import { availableParallelism } from 'node:os'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { LOOPBACK } from '../parity/kit/config.ts'
import { header, listen, requestBytes, sendBytes } from '../parity/kit/http.ts'
import { accepts, eventually, freePort } from '../parity/kit/process.ts'
import { udpClient, udpServer } from '../parity/kit/sockets.ts'
import { repeat } from '../parity/kit/views.ts'
import { folderWith, origin, owned, postern, serveShort, textOf, withWorkers } from '../support/postern.ts'

const post = (url) => textOf(url, { method: 'POST' })
/** Each on a connection of its own. */
const getAll = (count, port) => repeat(count, () => sendBytes(port, requestBytes('GET /')))

function isRunning(pid) {
  try {
    return (
      process.kill(pid, 0) &&
      !/^\d+ \(.*\) Z/.test(process.platform === 'linux' ? readFileSync(`/proc/${pid}/stat`, 'utf8') : '')
    )
  } catch {
    return false
  }
}

test('both workers take traffic, and stats, purges and logs cover both', async () => {
  const upstream = await origin((_, response) =>
    response.writeHead(200, { 'cache-control': 'max-age=600', 'cache-tag': 'a' }).end('page'),
  )
  const gateway = await serveShort(
    { access_log: true, filters: [{ cache: {} }], routes: [{ name: 'site', to: upstream.url }] },
    withWorkers(2),
  )
  await getAll(20, gateway.port)
  // Each worker has a memory cache of its own.
  expect(upstream.seen).toHaveLength(2)
  const names = [
    'http.ingress.downstream_rq_2xx',
    'http.ingress.cache.hit',
    'cluster.site.membership_total',
    'server.concurrency',
  ]
  expect(await Promise.all(names.map(gateway.stat))).toEqual([20, 18, 1, 2])
  expect(await textOf(`${gateway.adminUrl}/clusters`)).toContain('::rq_total::2\n')
  expect(await textOf(`${gateway.adminUrl}/stats/prometheus`)).toMatch(/downstream_rq_time_count\{.*\} 20\n/)
  expect(await post(`${gateway.adminUrl}/cache/purge?tag=a`)).toBe('{"purged":2}')
  await eventually(() => gateway.output().match(/"GET \/ HTTP\/1.1" 200/g).length === 20)
})

test('a bandwidth limit is for all workers together', async () => {
  const upstream = await origin((_, response) => response.end(Buffer.alloc(8 * 1024)))
  const gateway = await serveShort(
    { filters: [{ bandwidth_limit: { limit_kbps: 8 } }], routes: [{ to: upstream.url }] },
    withWorkers(2),
  )
  await getAll(2, gateway.port)
  expect(await gateway.stat('.*response_enforced')).toBe(1)
})

test('a dead worker is replaced, on the running config and overrides, and no total falls', async () => {
  const host = owned(await udpServer(() => 'ok'))
  const udp = [await freePort(), await freePort()].map((port) => ({ port, to: `127.0.0.1:${host.port}` }))
  const gateway = await serveShort({ routes: [{ to: (await origin()).url }], udp }, withWorkers(2))
  await post(`${gateway.adminUrl}/runtime_modify?http_connection_manager.path_with_escaped_slashes_action=2`)
  await getAll(10, gateway.port)
  expect(await gateway.stat('http.ingress.downstream_rq_total')).toBe(10)
  writeFileSync(join(gateway.cwd, 'postern.json'), 'half an edit')
  for (const [i, pid] of (await gateway.workers()).entries()) {
    process.kill(pid, 'SIGKILL')
    await eventually(async () => (await gateway.stat('server.workers_replaced')) === i + 1)
  }
  expect(await repeat(4, async () => (await sendBytes(gateway.port, requestBytes('GET /a%2Fb'))).status)).toEqual([
    400, 400, 400, 400,
  ])
  expect(await gateway.stat('http.ingress.downstream_rq_total')).toBe(14)
  for (const { port } of udp) expect(String(await owned(udpClient(port)).ask('x'))).toBe('ok')
})

test('the admin pages go on without a worker that is stuck, and /ready says when all are', async () => {
  const gateway = await serveShort({ routes: [{ respond: 'ok' }] }, withWorkers(2))
  const [first, second] = await gateway.workers()
  const answers = (page) =>
    fetch(gateway.adminUrl + page, { signal: AbortSignal.timeout(500) }).then(
      ({ status }) => status,
      () => 0,
    )
  process.kill(first, 'SIGSTOP')
  await eventually(async () => (await answers('/live')) === 200)
  process.kill(second, 'SIGSTOP')
  await eventually(async () => (await answers('/ready')) === 503)
})

test('there is a worker for each core, and none outlives its parent', async () => {
  const gateway = await serveShort({ routes: [{ respond: 'ok' }] }, { flags: [] })
  const workers = await gateway.workers()
  expect(workers).toHaveLength(availableParallelism())
  process.kill(gateway.pid, 'SIGKILL')
  await eventually(() => !workers.some(isRunning))
})

describe.for([1, 2])('with %d workers', (count) => {
  test('SIGTERM turns /ready to 503, stops accepting, lets work finish, logs it and exits 0', async () => {
    const { promise: held, resolve } = Promise.withResolvers()
    const upstream = await origin((_, response) => resolve(response))
    const echo = owned(await listen(net.createServer((each) => each.pipe(each))))
    const tcp = { port: await freePort(), to: `127.0.0.1:${echo.port}` }
    const gateway = await serveShort({ access_log: 'log', routes: [{ to: upstream.url }], tcp }, withWorkers(count))
    const [connection, silent] = [
      net.connect(tcp.port, LOOPBACK),
      net.connect(gateway.port, LOOPBACK).on('error', () => {}),
    ]
    const echoed = async (word) => connection.write(word) && String((await once(connection, 'data'))[0])
    const reply = sendBytes(gateway.port, 'GET /late HTTP/1.1\r\nhost: a\r\n\r\n')
    const [response] = [await held, await echoed('a')]
    // As systemd does, to the whole group.
    process.kill(-gateway.pid, 'SIGTERM')
    await eventually(async () => !(await accepts(gateway.port)))
    const ready = await fetch(`${gateway.adminUrl}/ready`)
    expect([ready.status, await ready.text()]).toEqual([503, 'DRAINING\n'])
    response.end('finished')
    expect([String((await reply).body), header(await reply, 'connection'), await echoed('b')]).toEqual([
      'finished',
      'close',
      'b',
    ])
    connection.end()
    expect((await gateway.exited)[0]).toBe(0)
    for (const line of [/GET \/late.* 200 /, /"- - -" 0 - 2 2 /])
      expect(readFileSync(join(gateway.cwd, 'log'), 'utf8')).toMatch(line)
    silent.destroy()
  })

  test('what outlasts --drain-time-s is cut and logged', async () => {
    const upstream = await origin(() => {})
    const gateway = await serveShort(
      { access_log: true, routes: [{ to: upstream.url }] },
      withWorkers(count, '--drain-time-s', '1'),
    )
    const reply = sendBytes(gateway.port, requestBytes('GET /never'))
    await eventually(() => upstream.seen.length)
    process.kill(gateway.pid, 'SIGTERM')
    expect([(await gateway.exited)[0], (await reply).whole]).toEqual([0, false])
    expect(gateway.output()).toContain('the time to drain is over')
    expect(gateway.output()).toContain('GET /never')
  })

  test('a port in use, or a file that cannot be read, is one line', async () => {
    const { port } = await origin()
    const config = { host: LOOPBACK, port, routes: [{ respond: 'ok' }] }
    const cwd = folderWith({
      'port.json': JSON.stringify(config),
      'file.json': JSON.stringify({ ...config, access_log: 'none/log' }),
    })
    const start = (file) => postern(['-c', file, '--concurrency', `${count}`, '-l', 'error'], { cwd })
    expect(await start('port.json')).toMatchObject({
      code: 1,
      stderr: `error: listener main: cannot listen on 127.0.0.1:${port}: the port is in use\n`,
    })
    expect(await start('file.json')).toMatchObject({
      code: 1,
      stderr: 'error: the access log `none/log` is in a folder that does not exist\n',
    })
    expect(await start('none.json')).toMatchObject({
      code: 1,
      stderr: 'error: cannot read `none.json`: there is no such file\n',
    })
  })
})
