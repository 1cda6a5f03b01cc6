import { getServers } from 'node:dns'
import { connect } from 'node:net'
import { isIp, joinHostPort } from '../../../config/hosts.ts'
import { splitHostPort } from '../../../upstream/url-hosts.ts'
import type { NameServers } from '../../platform.ts'
import { connectedTo } from '../udp/socket.ts'
import { framed, MessageReader } from './framing.ts'

export const nameServers: NameServers = {
  ofSystem: () => getServers().map((server) => (isIp(server) ? joinHostPort(server, 53) : server)),

  askByUdp: (server, query, accepts, cancellation) =>
    new Promise((resolve, reject) => {
      const { address, port } = splitHostPort(server)
      const socket = connectedTo(address, port)
      socket.on('error', reject).on('message', (reply) => accepts(reply) && resolve(reply))
      socket.send(query, (error) => error && reject(error))
      cancellation.onCancel((reason) => {
        reject(reason)
        socket.close()
      })
    }),

  askByTcp: (server, query, cancellation) =>
    new Promise((resolve, reject) => {
      const { address, port } = splitHostPort(server)
      const socket = connect({ host: address, port, noDelay: true })
      const reader = new MessageReader(socket)
      socket.on('error', reject).on('close', () => reject(new Error('the resolver closed the connection')))
      socket.on('readable', () => {
        const reply = reader.next()
        if (reply) resolve(reply)
      })
      socket.write(framed(query))
      cancellation.onCancel(() => socket.destroy())
    }),
}
