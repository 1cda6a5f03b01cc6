import net from 'node:net'
import { expect, test } from 'vitest'
import { cluster, LOOPBACK, socket, udpProxy } from '../parity/kit/config.ts'
import { onNode } from '../parity/kit/launchers.ts'
import { eventually, freePort } from '../parity/kit/process.ts'
import { noise, repeat } from '../parity/kit/views.ts'
import { folderWith, postern, serveShort } from '../support/postern.ts'
import { scenario } from '../support/runtimes.ts'

const withKit = (name, steps) => test(name, scenario(onNode, steps))
const proxy = (t, hosts, extra) =>
  t.gateway({ listener_filters: [udpProxy('pool')] }, { protocol: 'UDP', clusters: [cluster('pool', hosts, extra)] })

withKit('a burst of 100 datagrams keeps its boundaries, both ways', async (t) => {
  const client = t.udpClient((await proxy(t, await t.udpServer((message) => message))).port)
  const sent = Array.from({ length: 100 }, (_, i) => Buffer.alloc(500, i))
  const received = []
  client.socket.on('message', (message) => received.push(message))
  for (const each of sent) client.send(each)
  await eventually(() => received.length === 100)
  expect(received).toEqual(sent)
})

withKit('an empty datagram passes, and only the host is heard', async (t) => {
  let session = { port: 0 }
  const host = await t.udpServer((message, peer) => {
    session = peer
    return message
  })
  const client = t.udpClient((await proxy(t, host)).port)
  expect(await client.ask('')).toHaveLength(0)
  const received = []
  client.socket.on('message', (message) => received.push(String(message)))
  await t.udpClient(session.port).ask('forged', 100)
  await client.ask('real')
  expect(received).toEqual(['real'])
})

withKit('when a host turns unhealthy, the next datagram starts a session on a healthy one', async (t) => {
  const hosts = await repeat(2, async (i) => {
    const host = await t.udpServer(() => String(i))
    const checked = net.createServer((connection) => connection.destroy()).listen(host.port, LOOPBACK)
    return { ...host, checked: t.own({ stop: () => checked.close() }) }
  })
  const check = {
    timeout: '1s',
    interval: '0.05s',
    no_traffic_interval: '0.05s',
    unhealthy_threshold: 1,
    healthy_threshold: 1,
    tcp_health_check: {},
  }
  const gateway = await proxy(t, hosts, { health_checks: [check] })
  const client = t.udpClient(gateway.port)
  const first = Number(await client.ask('x'))
  hosts[first].checked.stop()
  await gateway.statReaches('cluster.pool.membership_healthy', 1)
  expect(Number(await client.ask('x'))).toBe(1 - first)
  expect(Object.values(await gateway.stats('udp.in.downstream_sess_', 'total', 'active'))).toEqual([2, 1])
})

withKit('a host that is not there is counted, and the session goes on', async (t) => {
  const gateway = await proxy(t, await t.deadHost())
  const client = t.udpClient(gateway.port)
  expect(await repeat(2, () => client.ask('x', 100))).toEqual([null, null])
  expect(
    Object.values(await gateway.stats('', 'cluster.pool.udp.sess_rx_errors', 'udp.in.downstream_sess_total')),
  ).toEqual([2, 1])
})

withKit('the short form carries large datagrams, between IPv4 and IPv6', async (t) => {
  const six = await t.udpServer((message) => message, '::1').catch(() => undefined)
  const host = six ?? (await t.udpServer((message) => message))
  const [inner, outer] = [await freePort(), await freePort()]
  const address = six ? '::1' : LOOPBACK
  await serveShort({
    udp: [
      { port: inner, to: `${six ? '[::1]' : LOOPBACK}:${host.port}` },
      { port: outer, host: address, to: `${LOOPBACK}:${inner}`, balance: 'ip' },
    ],
  })
  expect((await t.udpClient(outer, { to: address }).ask(noise(60_000))).equals(noise(60_000))).toBe(true)
})

test.for([
  [{ listener_filters: [udpProxy('a', { use_original_src_ip: true })] }, 'Node cannot open the transparent socket'],
  [{ listener_filters: [udpProxy('a')], address: socket(0) }, 'needs `protocol: UDP`'],
  [{}, 'a UDP listener needs one of'],
])('a UDP listener is refused: %#', async ([fields, message]) => {
  const listeners = [{ address: socket(0, { protocol: 'UDP' }), ...fields }]
  const cwd = folderWith({ 'a.json': JSON.stringify({ static_resources: { listeners } }) })
  expect(await postern(['check', '-c', 'a.json'], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(message),
  })
})
