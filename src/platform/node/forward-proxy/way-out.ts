// How the proxy's connections leave: straight to the origin, or through another proxy.
import { once } from 'node:events'
import { connect, type LookupFunction, type Socket } from 'node:net'
import { connect as connectTls } from 'node:tls'
import { isIp, joinHostPort } from '../../../config/hosts.ts'
import type { Cancellation } from '../../../http/cancellation.ts'
import { Refusal } from '../../../http/local-reply.ts'
import { decodeEscape } from '../../../http/target.ts'
import { takeHead } from '../listener/peek.ts'
import { ignoreError } from '../streams.ts'
import { connectFailure } from '../upstream/dial.ts'
import { parseTarget, type Target } from './target.ts'
import type { TargetGuard } from './target-guard.ts'

export interface UpstreamProxy {
  target: Target
  isSecure: boolean
  /** For `Proxy-Authorization`. */
  authorization: string | undefined
}

/** What it throws never repeats the URL, which may hold a password. */
export function parseUpstreamProxy(written: string): UpstreamProxy {
  const url = URL.canParse(written) ? new URL(written) : undefined
  const isPlainUrl = url && /^https?:$/.test(url.protocol) && url.pathname === '/' && !url.search && !url.hash
  const target = isPlainUrl && parseTarget(url.protocol.slice(0, -1), url.host)
  if (!target) throw new Error('expected `http://[user:password@]host:port`, or `https://`; escape `/?#` in a password')
  const decoded = `${url.username}:${url.password}`.replace(/%[\da-f]{2}/gi, decodeEscape)
  return {
    target,
    isSecure: url.protocol === 'https:',
    authorization: decoded === ':' ? undefined : `Basic ${btoa(decoded)}`,
  }
}

export function refusedByProxy(status: string | undefined): Refusal {
  const reason =
    status === '407' ? 'it wants other credentials (407)' : status ? `it answered ${status}` : 'it gave no answer'
  return new Refusal({
    status: 502,
    flag: 'UF',
    details: 'proxy.upstream_refused',
    body: `the upstream proxy failed: ${reason}\n`,
  })
}

async function ready(socket: Socket, event: string, cancellation: Cancellation): Promise<Socket> {
  // Node crashes if, during a handshake, a socket is destroyed before the TLS socket around it.
  cancellation.onCancel(() => setImmediate(() => socket.destroy()))
  socket.on('error', ignoreError)
  await once(socket, event, { signal: cancellation.signal }).catch((error) => Promise.reject(connectFailure(error)))
  return socket
}

export class WayOut {
  readonly proxy: UpstreamProxy | undefined
  readonly #guard: TargetGuard

  constructor(guard: TargetGuard, proxy: UpstreamProxy | undefined) {
    this.#guard = guard
    this.proxy = proxy
  }

  /** A stream of bytes to the target. */
  async toOrigin(target: Target, cancellation: Cancellation): Promise<Socket> {
    if (!this.proxy) return this.#connect(target, false, cancellation)
    const socket = await this.toProxy(target, cancellation)
    const authority = joinHostPort(target.hostname, target.port)
    const credentials = this.proxy.authorization ? `proxy-authorization: ${this.proxy.authorization}\r\n` : ''
    socket.write(`CONNECT ${authority} HTTP/1.1\r\nhost: ${authority}\r\n${credentials}\r\n`)
    const head = await takeHead(socket, 0)
    const [, status] = /^HTTP\/1\.[01] (\d{3})\b/.exec(head?.toString('latin1') ?? '') ?? []
    if (!status?.startsWith('2')) throw refusedByProxy(status)
    return socket
  }

  /** A connection to the upstream proxy, for requests to `target` alone. */
  async toProxy(target: Target, cancellation: Cancellation): Promise<Socket> {
    const proxy = this.proxy as UpstreamProxy
    const { hostname } = proxy.target
    if (this.#guard.isInDoubt(target)) await this.#guard.resolve(target)
    const socket = await this.#connect(proxy.target, true, cancellation)
    if (!proxy.isSecure) return socket
    const secure = connectTls({ socket, host: hostname, servername: isIp(hostname) ? undefined : hostname })
    return ready(secure, 'secureConnect', cancellation)
  }

  async #connect(target: Target, isTrusted: boolean, cancellation: Cancellation): Promise<Socket> {
    const addresses = await this.#guard.resolve(target, isTrusted)
    if (cancellation.reason) throw cancellation.reason
    // A second lookup could give other addresses than those that were checked.
    const lookup: LookupFunction = (_name, _options, done) => queueMicrotask(() => done(null, addresses))
    const socket = connect({ host: target.hostname, port: target.port, lookup, autoSelectFamily: true, noDelay: true })
    return ready(socket, 'connect', cancellation)
  }
}
