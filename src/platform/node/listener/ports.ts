// Listening sockets. One outlives a reload if the new config has its address too.
import { createServer } from 'node:net'
import type { SocketAddress } from '../../../config/address.ts'
import { bind } from '../bind.ts'
import type { ListenerServer } from './listener-server.ts'

export interface Port {
  readonly number: number
  /** Whether work that came through it is still under way. Connections are counted apart. */
  readonly isBusy: boolean
  use(server: ListenerServer): void
  /** Takes no new clients. */
  stop(): void
  close(): void
}

export async function openTcpPort(first: ListenerServer, address: SocketAddress): Promise<Port> {
  const { name, tcp_backlog_size } = first.listener.config
  const { log } = first.listener.platform
  const target = { server: first }
  const server = listenerFor(target)
  const number = await bind(server, address, `listener ${name}`, tcp_backlog_size)
  server.on('error', (error) => log('error', `listener ${name}: ${error.message}`))
  const close = (): void => void (server.listening && server.close())
  return { number, isBusy: false, use: (next) => Object.assign(target, { server: next }), stop: close, close }
}

const listenerFor = (target: { server: ListenerServer }) =>
  createServer({ noDelay: true, allowHalfOpen: true, pauseOnConnect: true }, (socket) => target.server.accept(socket))
