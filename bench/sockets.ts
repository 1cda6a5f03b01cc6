// Bulk TCP, UDP and DNS beside Envoy.
import dgram from 'node:dgram'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { cluster, dnsFilter, LOOPBACK, socket, tcpProxy, udpProxy } from '../test/parity/kit/config.ts'
import { startGateway } from '../test/parity/kit/gateway.ts'
import { startNginx } from '../test/parity/kit/nginx.ts'
import { freePort } from '../test/parity/kit/process.ts'
import { dnsQuery, udpServer } from '../test/parity/kit/sockets.ts'
import { contest, GATEWAY_CORE, LAUNCHERS, SECONDS } from './contest.ts'
import { folder } from './harness.ts'
import { wrk } from './wrk.ts'

const CLIENTS = 8
const IN_FLIGHT = 8

/** Each reply sends the next datagram. Gives how many replies were right. */
async function pingPong(port: number, datagram: Buffer, isRight: (reply: Buffer) => boolean): Promise<number> {
  let replies = 0
  const clients = Array.from({ length: CLIENTS }, () => dgram.createSocket('udp4'))
  for (const client of clients) {
    client.on('message', (reply) => {
      if (!isRight(reply)) throw new Error('a reply was wrong')
      replies++
      client.send(datagram)
    })
    client.connect(port, LOOPBACK, () => {
      for (let i = 0; i < IN_FLIGHT; i++) client.send(datagram)
    })
  }
  await sleep(SECONDS * 1000)
  for (const client of clients) client.close()
  return replies
}

async function raceOn(title: string, { protocol = 'TCP', listener, host = [], ...rest }): Promise<void> {
  const entrants = []
  for (const [name, launch] of Object.entries(LAUNCHERS)) {
    const port = await freePort()
    const launcher = (setup) => ({ command: [...GATEWAY_CORE, ...launch(setup).command] })
    const listeners = [{ address: socket(port, { protocol }), ...listener }]
    entrants.push({
      name,
      port,
      ...(await startGateway({ launcher, folder, listeners, clusters: [cluster('host', host)] })),
    })
    await rest.load(port)
  }
  await contest(title, { ...rest, entrants })
}

export const SOCKET_WORKLOADS = {
  async tcp() {
    writeFileSync(join(folder, 'large'), Buffer.alloc(4 * 1024 * 1024))
    const host = await startNginx(folder, `location / { root ${folder}; try_files /large =404; }`)
    const load = async (port) => 4 * (await wrk(port, { seconds: SECONDS, connections: 8 }))
    await raceOn('Bulk TCP', {
      target: 0.8,
      unit: 'MiB',
      host,
      load,
      listener: { filter_chains: [{ filters: [tcpProxy({ cluster: 'host' })] }] },
    })
    await host.stop()
  },

  async udp() {
    const host = await udpServer((message) => message)
    const load = (port) => pingPong(port, Buffer.alloc(512), ({ length }) => length === 512)
    await raceOn('UDP', {
      target: 0.75,
      unit: 'round trips',
      protocol: 'UDP',
      host,
      load,
      listener: { listener_filters: [udpProxy('host')] },
    })
    host.stop()
  },

  async dns() {
    const virtual_domains = [
      { name: 'www.one.test', endpoint: { address_list: { address: ['192.0.2.1', '192.0.2.2'] } } },
    ]
    const listener = { listener_filters: [dnsFilter({ server_config: { inline_dns_table: { virtual_domains } } })] }
    const load = (port) => pingPong(port, dnsQuery('www.one.test', 'A'), (reply) => reply.readUInt16BE(6) === 2)
    await raceOn('DNS', { target: 0.9, unit: 'queries', protocol: 'UDP', load, listener })
  },
}
