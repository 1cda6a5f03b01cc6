import type { Socket } from 'node:net'
import type { Endpoint } from '../../http/context.ts'

/** A dual-stack socket shows an IPv4 address as `::ffff:1.2.3.4`. */
export const plainAddress = (address: string): string =>
  address.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : address

export const endpoint = (address = '', port = 0): Endpoint => ({ address: plainAddress(address), port })

export const endpointsOf = (socket: Socket): { remote: Endpoint; local: Endpoint } => ({
  remote: endpoint(socket.remoteAddress, socket.remotePort),
  local: endpoint(socket.localAddress, socket.localPort),
})
