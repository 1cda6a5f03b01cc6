import type { Socket as UdpSocket } from 'node:dgram'
import { once } from 'node:events'
import type { AddressInfo, Server } from 'node:net'
import type { SocketAddress } from '../../config/address.ts'
import { joinHostPort } from '../../config/hosts.ts'

const REASONS: Record<string, string> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'permission is denied',
  EADDRNOTAVAIL: 'this machine has no such address',
}

/** Gives the port that was bound, or throws one line that names `owner`. */
async function listening(
  server: Server | UdpSocket,
  start: () => void,
  { address, port_value }: SocketAddress,
  owner: string,
): Promise<number> {
  try {
    const started = once(server, 'listening')
    start()
    await started
    return (server.address() as AddressInfo).port
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException
    const place = `${joinHostPort(address, port_value)}${'send' in server ? ' (UDP)' : ''}`
    throw new Error(`${owner}: cannot listen on ${place}: ${REASONS[code] ?? message}`)
  }
}

export function bind(server: Server, at: SocketAddress, owner: string, backlog?: number): Promise<number> {
  const ipv6Only = at.address.includes(':') && !at.ipv4_compat
  return listening(server, () => server.listen({ host: at.address, port: at.port_value, backlog, ipv6Only }), at, owner)
}

export const bindUdp = (socket: UdpSocket, at: SocketAddress, owner: string, exclusive: boolean): Promise<number> =>
  listening(socket, () => socket.bind({ address: at.address, port: at.port_value, exclusive }), at, owner)
