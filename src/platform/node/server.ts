import { createServer, type Server } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { createAdmin } from '../../admin/admin.ts'
import { isLoopback, joinHostPort } from '../../config/address.ts'
import { connectionLimitKey, RUNTIME_KEYS } from '../../config/runtime.ts'
import type { Gateway } from '../../gateway/gateway.ts'
import { servesDnsOverTcp } from '../../gateway/socket-review.ts'
import { bind } from './bind.ts'
import type { Front } from './listener/chain-server.ts'
import { ListenerServer } from './listener/listener-server.ts'
import { PARSER_IS_LAX } from './llhttp.ts'

export interface Bound {
  listeners: string[]
  admin: string | undefined
}

/** A gateway with its sockets. Making one checks the certificates and opens nothing. */
export class GatewayServer {
  readonly #gateway: Gateway
  readonly #listeners: ListenerServer[]
  #admin: Server | undefined
  #ready = false

  constructor(gateway: Gateway, front?: Front) {
    const { runtime, platform } = gateway
    const all = { limit: runtime.number(RUNTIME_KEYS.maxConnections, Infinity), open: 0 }
    this.#gateway = gateway
    this.#listeners = gateway.listeners.map((listener) => {
      const own = runtime.number(connectionLimitKey(listener.config.name), Infinity)
      return new ListenerServer(listener, { own, all }, platform.log, front)
    })
  }

  /** The admin port opens first, so that `/ready` can say no while clusters warm up. Gives the bound addresses. */
  async start(): Promise<Bound> {
    if (PARSER_IS_LAX)
      this.#gateway.platform.log('warn', "this Node's HTTP parser is lax about line breaks; use 20.19.2 or later")
    const admin = await this.#startAdmin()
    await this.#gateway.start()
    const listeners = []
    for (const server of this.#listeners)
      listeners.push(...(await server.listen(servesDnsOverTcp(server.listener.config, this.#gateway.config.served))))
    this.#ready = true
    return { listeners, admin }
  }

  async close(): Promise<void> {
    this.#ready = false
    this.#admin?.close().closeAllConnections()
    for (const server of this.#listeners) server.close()
    // The requests that were just cut off are logged when their sockets report it.
    await new Promise((done) => setTimeout(done, 10))
    await this.#gateway.close()
  }

  async #startAdmin(): Promise<string | undefined> {
    const { address } = this.#gateway.config.bootstrap.admin
    if (!address) return undefined
    const app = createAdmin(
      () => this.#gateway,
      () => this.#ready,
    )
    this.#admin = createServer(getRequestListener(app.fetch, { overrideGlobalObjects: false }))
    const bound = joinHostPort(address.address, await bind(this.#admin, address, 'admin'))
    if (!isLoopback(address.address))
      this.#gateway.platform.log('warn', `the admin pages have no password, and ${bound} is not loopback`)
    return bound
  }
}
