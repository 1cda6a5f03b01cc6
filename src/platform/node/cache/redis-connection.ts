import type { RedisOptions } from '../../../cache/schema.ts'
import { readText, type Sources } from '../../../config/data-source.ts'
import { messageOf } from '../../../telemetry/logger.ts'

const MAX_WAITING_COMMANDS = 10_000
const RECONNECT_MS = 1000

interface Client {
  sendCommand(args: (string | Buffer)[]): Promise<unknown>
  destroy(): void
}

/** Fails at once while Redis is down, so that no request waits for it. */
export class RedisConnection {
  readonly #url: string
  readonly #ca: string | undefined
  readonly #timeout: number
  #client: Client | undefined
  #failure = 'it is not connected yet'
  #timer: ReturnType<typeof setTimeout> | undefined
  #closed = false

  constructor({ url, trusted_ca, timeout }: RedisOptions, sources: Sources) {
    this.#url = readText(url, sources).trim()
    this.#ca = trusted_ca && readText(trusted_ca, sources)
    this.#timeout = timeout
    // The URL may hold a password, so it is not repeated.
    if (!/^rediss?:\/\/[^/]+(\/\d*)?$/.test(this.#url) || !URL.canParse(this.#url))
      throw new Error("the cache's Redis URL is not of the form `redis://[user:password@]host[:port][/database]`")
    if (this.#ca && !this.#url.startsWith('rediss:'))
      throw new Error("the cache's `trusted_ca` needs a `rediss://` URL")
  }

  /** Rejects if this try fails. Later tries follow by themselves. */
  async connect(): Promise<void> {
    const { createClient, RESP_TYPES } = await import('@redis/client')
    const client = createClient({
      url: this.#url,
      RESP: 2,
      socket: { reconnectStrategy: false, ...(this.#ca ? { tls: true, ca: this.#ca } : {}) },
      disableOfflineQueue: true,
      commandsQueueMaxLength: MAX_WAITING_COMMANDS,
      commandOptions: { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } },
    })
    client.on('error', (error) => this.#client === client && this.#lose(client, error))
    try {
      await this.#inTime(client, client.connect())
      if (this.#closed) client.destroy()
      else this.#client = client
    } catch (error) {
      this.#lose(client, error)
      throw this.#unavailable()
    }
  }

  send(...args: (string | Buffer)[]): Promise<unknown> {
    const client = this.#client
    return client ? this.#inTime(client, client.sendCommand(args)) : Promise.reject(this.#unavailable())
  }

  close(): void {
    this.#closed = true
    clearTimeout(this.#timer)
    if (this.#client) this.#lose(this.#client, 'the gateway has closed')
  }

  #inTime<Value>(client: Client, work: Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        const late = new Error(`no answer in ${this.#timeout} ms`)
        // Answers come in order, so all that follow would be late too.
        if (this.#client === client) this.#lose(client, late)
        reject(late)
      }, this.#timeout)
      work.then(resolve, reject).finally(() => clearTimeout(timer))
    })
  }

  #lose(client: Client, reason: unknown): void {
    this.#client = undefined
    this.#failure = messageOf(reason) || ((reason as NodeJS.ErrnoException).code ?? 'the connection failed')
    try {
      client.destroy()
    } catch {
      // It has closed by itself.
    }
    if (!this.#closed) this.#timer = setTimeout(() => this.connect().catch(() => {}), RECONNECT_MS).unref()
  }

  #unavailable(): Error {
    return new Error(`Redis is not available: ${this.#failure}`)
  }
}
