import type { Socket } from 'node:net'
import type { Endpoint } from '../../http/context.ts'

/** A dual-stack socket shows an IPv4 address as `::ffff:1.2.3.4`. */
const endpoint = (address = '', port = 0): Endpoint => ({ address: address.replace(/^::ffff:(?=\d+\.)/, ''), port })

export const endpointsOf = (socket: Socket): { remote: Endpoint; local: Endpoint } => ({
  remote: endpoint(socket.remoteAddress, socket.remotePort),
  local: endpoint(socket.localAddress, socket.localPort),
})
