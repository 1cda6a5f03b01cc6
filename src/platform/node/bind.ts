import { once } from 'node:events'
import type { AddressInfo, Server } from 'node:net'
import { joinHostPort, type SocketAddress } from '../../config/address.ts'

const REASONS: Record<string, string> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'permission is denied',
  EADDRNOTAVAIL: 'this machine has no such address',
}

/** Gives the address as it was bound, or throws one line that names `owner`. */
export async function bind(
  server: Server,
  { address, port_value, ipv4_compat }: SocketAddress,
  owner: string,
  backlog?: number,
): Promise<string> {
  try {
    await once(
      server.listen({ host: address, port: port_value, backlog, ipv6Only: address.includes(':') && !ipv4_compat }),
      'listening',
    )
    return joinHostPort(address, (server.address() as AddressInfo).port)
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException
    throw new Error(`${owner}: cannot listen on ${joinHostPort(address, port_value)}: ${REASONS[code] ?? message}`)
  }
}
