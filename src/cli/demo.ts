// The demo on Node, where it has sockets too.
import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import demo from '../demo/config.ts'
import { tour } from '../demo/tour.ts'
import type { ShortConfig } from '../short-form/schema.ts'
import type { Arguments } from './arguments.ts'
import type { Bound } from './serve.ts'

async function freePort(): Promise<number> {
  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}

export type DemoPorts = Record<'port' | 'admin' | 'dnsPort', number>

export const demoPorts = async ({ port = 8080, adminPort = 9901 }: Arguments): Promise<DemoPorts> => ({
  port: port || (await freePort()),
  admin: adminPort,
  dnsPort: await freePort(),
})

/** With ports, its TCP proxy leads to its HTTP port, and its UDP proxy to its DNS server. */
export function demoOn(ports: DemoPorts | undefined): ShortConfig {
  if (!ports) return demo
  const { port, admin, dnsPort } = ports
  return {
    ...demo,
    port,
    admin,
    tcp: [{ name: 'tcp', port: 0, to: `127.0.0.1:${port}` }],
    udp: [{ name: 'udp', port: 0, to: `127.0.0.1:${dnsPort}` }],
    dns: { ...demo.dns, port: dnsPort },
  }
}

export function demoTour({ listeners, admin }: Bound): string {
  const [http, tcp, udp, dns] = ['main', 'tcp_0', 'udp_0', 'dns'].map(
    (name) => listeners.find(({ listener }) => listener === name)?.address,
  )
  const dig = (address = ''): string => `dig @127.0.0.1 -p ${/:(\d+)/.exec(address)?.[1]} demo.test`
  return `
${tour(`http://${http}`)}  # the TCP proxy
  curl 'http://${tcp}/hello'
  # the DNS server
  ${dig(dns)}
  # the same through the UDP proxy
  ${dig(udp)}
  # the gateway's counters
  curl 'http://${admin}/stats'

Open http://${admin} to watch it live.
`
}
