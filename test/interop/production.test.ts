// Reloads and a drain under wrk's load, and parity with two workers.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import net from 'node:net'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { LOOPBACK } from '../parity/kit/config.ts'
import { listen } from '../parity/kit/http.ts'
import { POSTERN } from '../parity/kit/launchers.ts'
import { startNginx } from '../parity/kit/nginx.ts'
import { eventually, freePort, startProcess } from '../parity/kit/process.ts'
import { runScenario } from '../parity/kit/scenario.ts'
import { expectedOf, scenariosOf, valuesOf } from '../parity/kit/suites.ts'
import { folderWith, origin, owned, serveShort, withWorkers } from '../support/postern.ts'

test.for([1, 2])('with %d workers, twenty reloads and a drain under load lose nothing', async (count) => {
  const nginx = owned(await startNginx(folderWith(), 'location / { return 200 "ok"; }'))
  const chat = await origin()
  new WebSocketServer({ server: chat.server }).on('connection', (peer) => peer.on('message', (word) => peer.send(word)))
  const echo = owned(await listen(net.createServer((each) => each.pipe(each))))
  const tcpPort = await freePort()
  // Every other reload replaces the clusters too.
  const configFor = (round) => {
    const balance = round & 2 ? 'random' : 'round_robin'
    return {
      access_log: { path: 'log', format: '%PROTOCOL% %RESPONSE_CODE%' },
      response_headers: { 'x-round': String(round) },
      routes: [
        { path: '/chat', to: chat.url, balance },
        { to: `http://127.0.0.1:${nginx.port}`, balance },
      ],
      tcp: { port: tcpPort, to: `127.0.0.1:${echo.port}`, balance },
    }
  }
  const gateway = await serveShort(configFor(0), withWorkers(count))
  const [webSocket, connection] = [new WebSocket(`ws://127.0.0.1:${gateway.port}/chat`), net.connect(tcpPort, LOOPBACK)]
  await once(webSocket, 'open')
  async function expectEchoes(word) {
    const echoes = Promise.all([once(webSocket, 'message'), once(connection, 'data')])
    webSocket.send(word)
    connection.write(word)
    expect((await echoes).map(([each]) => String(each))).toEqual([word, word])
  }
  const isLoaded = async () => (await gateway.stat('http.ingress.downstream_cx_active')) > 64
  const startWrk = () =>
    startProcess(['wrk', '-t1', '-c64', '-d60', '--timeout', '20', gateway.url], { isReady: isLoaded }).then(owned)
  async function reportOf({ pid, exited, output }) {
    process.kill(pid, 'SIGINT')
    await exited
    return output()
  }

  const duringReloads = await startWrk()
  for (let round = 1; round <= 20; round++) {
    await gateway.reload(configFor(round))
    await expectEchoes(await sleep(100, `round ${round}`))
  }
  expect(await reportOf(duringReloads)).not.toMatch(/Non-2xx|Socket errors/)
  expect(await gateway.stat('server.reloads')).toBe(20)

  await eventually(async () => (await gateway.stat('http.ingress.downstream_cx_active')) === 1)
  const before = await gateway.stat('http.ingress.downstream_rq_2xx')
  const duringDrain = await startWrk()
  process.kill(gateway.pid, 'SIGTERM')
  await expectEchoes(await sleep(1500, 'draining'))
  const report = await reportOf(duringDrain)
  const answered = await gateway.stat('http.ingress.downstream_rq_2xx')
  // wrk counts a refused connection as a failed write. A request that was sent and lost would be a failed read.
  expect(report).not.toMatch(/Non-2xx|read [1-9]|timeout [1-9]/)
  expect(Number(/(\d+) requests in/.exec(report)[1])).toBe(answered - before)
  webSocket.close()
  connection.end()
  expect((await gateway.exited)[0]).toBe(0)
  expect(readFileSync(join(gateway.cwd, 'log'), 'utf8').match(/HTTP\/1.1 200/g)).toHaveLength(answered)
})

test.for([1, 2])(
  'with %d workers, a drain resets no client that makes a connection for each request',
  async (count) => {
    const gateway = await serveShort({ routes: [{ respond: 'ok' }] }, withWorkers(count))
    async function untilRefused() {
      for (let tries = 0; tries < 10_000; tries++) {
        const connection = net.connect(gateway.port, LOOPBACK)
        connection.write('GET / HTTP/1.0\r\nhost: a\r\n\r\n')
        const reply = await text(connection).catch(({ code }) => code)
        if (!reply.endsWith('ok')) return reply
      }
    }
    const endings = Promise.all(Array.from({ length: 32 }, untilRefused))
    process.kill(await sleep(300, gateway.pid), 'SIGTERM')
    expect(new Set(await endings)).toEqual(new Set(['ECONNREFUSED']))
  },
)

describe.for(['udp', 'dns', 'bodies'])('%s, with two workers', async (suite) => {
  const launcher = ({ file }) => ({ command: [...POSTERN, '-c', file, '--concurrency', '2'] })
  test.for(await scenariosOf(suite))('%s', async ([name, scenario]) => {
    expect(valuesOf(await runScenario(scenario, launcher))).toEqual(expectedOf(suite, name))
  })
})
