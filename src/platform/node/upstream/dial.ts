import { connect, type OnReadOpts, type Socket } from 'node:net'
import { connect as connectTls, createSecureContext, type SecureContext, type TLSSocket } from 'node:tls'
import type { Sources } from '../../../config/data-source.ts'
import { isIp, withoutPort } from '../../../config/hosts.ts'
import { Cancellation } from '../../../http/cancellation.ts'
import { type GatewayRequest, requestHeader } from '../../../http/message.ts'
import { UpstreamFailure } from '../../../upstream/failure.ts'
import type { Host } from '../../../upstream/host.ts'
import type { TransportSetup, UpstreamRequest } from '../../../upstream/transport.ts'
import { SHARED_BUFFER } from '../own-buffers.ts'
import { enforces, objection } from '../peer-certificate.ts'
import { contextOptions } from '../tls-context.ts'

/** Connections are shared only by requests that agree on these. */
export interface TlsNames {
  /** What to ask for by SNI. */
  serverName?: string | undefined
  /** What the certificate must have, in place of the cluster's name matchers. */
  expectedName?: string | undefined
}

const SOCKET_ERRORS: Record<string, string> = {
  ECONNREFUSED: 'Connection refused',
  ECONNRESET: 'Connection reset by peer',
  EHOSTUNREACH: 'No route to host',
  ENETUNREACH: 'Network is unreachable',
}

export function connectFailure({ code = 'unknown error' }: NodeJS.ErrnoException): UpstreamFailure {
  const reason = /^ERR_(SSL|TLS)|^EPROTO$/.test(code)
    ? `TLS error: ${code}`
    : `delayed connect error: ${SOCKET_ERRORS[code] ?? code}`
  return new UpstreamFailure('remote connection failure', reason)
}

/** Makes the TCP connection in another way, such as through a proxy. It destroys what it opened when cancelled. */
export type Opener = (host: Host, cancellation: Cancellation) => Promise<Socket>

/** A connection that is being made. */
export interface Dial {
  abort(): void
}

export interface DialOptions {
  alpn?: string[]
  /** The bytes of a `data` event need last only as long as the event, which saves an allocation on each read. */
  borrowed?: boolean
}

const lendingReads = (socketOf: () => Socket): OnReadOpts => ({
  buffer: SHARED_BUFFER,
  callback(length) {
    socketOf().emit('data', SHARED_BUFFER.subarray(0, length))
    return true
  },
})

/** Opens a cluster's connections, with TLS if it has any. */
export class Dialler {
  readonly #setup: TransportSetup
  readonly #context: SecureContext | undefined
  readonly #open: Opener | undefined

  constructor(setup: TransportSetup, sources: Sources, open?: Opener) {
    const common = setup.tls?.common_tls_context
    this.#setup = setup
    this.#open = open
    this.#context =
      common &&
      createSecureContext(contextOptions(common, common.tls_certificates[0], sources, `cluster ${setup.clusterName}`))
  }

  /** The cluster decides these. The request has a say only through `auto_sni` and `auto_san_validation`. */
  namesFor(host: Host, request?: UpstreamRequest): TlsNames | undefined {
    const { tls, options } = this.#setup
    if (!tls) return undefined
    const { auto_sni, auto_san_validation, override_auto_sni_header: header } = options.naming
    const authority = request && ((header && requestHeader(request as GatewayRequest, header)) || request.authority)
    const requested =
      authority &&
      withoutPort(authority)
        .replace(/^\[(.*)\]$/, '$1')
        .toLowerCase()
    const serverName =
      [auto_sni && requested, tls.auto_host_sni && host.hostname, tls.sni].find((name) => name && !isIp(name)) ||
      undefined
    // A host such as `:443` leaves no name. It must then match no certificate, not every one.
    const fromSni = tls.auto_sni_san_validation ? (serverName ?? host.dialAddress) : undefined
    return { serverName, expectedName: (auto_san_validation && (requested || authority)) || fromSni }
  }

  /** `done` is called once, and never before this returns. */
  dial(host: Host, names: TlsNames | undefined, options: DialOptions, done: (outcome: Socket | Error) => void): Dial {
    const cancellation = new Cancellation()
    let settled = false
    const settle = (outcome: Socket | Error): void => {
      if (settled) return
      settled = true
      clearTimeout(timer)
      if (outcome instanceof Error) cancellation.cancel(outcome)
      done(outcome)
    }
    const timer = setTimeout(() => settle(new UpstreamFailure('connection timeout')), this.#setup.connectTimeout)
    const finish = (opened?: Socket): void => {
      const socket = opened && !this.#context ? opened : this.#connect(host, names, options, opened)
      cancellation.onCancel(() => socket.destroy())
      socket.setNoDelay(true)
      socket.on('error', (error) => settle(connectFailure(error)))
      socket.once('close', () => settle(new UpstreamFailure('remote connection failure', 'closed while connecting')))
      if (socket === opened) settle(socket)
      else
        socket.once(this.#context ? 'secureConnect' : 'connect', () =>
          settle(this.#objectionTo(socket, names) ?? socket),
        )
    }
    if (this.#open) this.#open(host, cancellation).then(finish).catch(settle)
    else finish()
    return {
      abort: () =>
        queueMicrotask(() => settle(new UpstreamFailure('remote connection failure', 'closed while connecting'))),
    }
  }

  #connect(host: Host, names: TlsNames | undefined, { alpn = [], borrowed }: DialOptions, opened?: Socket): Socket {
    const common = this.#setup.tls?.common_tls_context
    const address = { host: host.dialAddress, port: host.port }
    const socket: Socket = common
      ? connectTls({
          ...address,
          socket: opened,
          secureContext: this.#context,
          servername: names?.serverName,
          ALPNProtocols: common.alpn_protocols.length > 0 ? common.alpn_protocols : alpn,
          // Both checks are made after the handshake, by Envoy's rules, before any byte is sent.
          rejectUnauthorized: false,
          checkServerIdentity: () => undefined,
        })
      : connect({ ...address, onread: borrowed ? lendingReads(() => socket) : undefined })
    return socket
  }

  #objectionTo(socket: Socket, names: TlsNames | undefined): UpstreamFailure | undefined {
    const validation = this.#setup.tls?.common_tls_context.validation_context
    const secure = socket as TLSSocket
    const problem =
      enforces(validation) && objection(secure, secure.getPeerX509Certificate(), validation, names?.expectedName)
    if (!problem) return undefined
    return new UpstreamFailure('remote connection failure', `TLS error: CERTIFICATE_VERIFY_FAILED: ${problem}`)
  }
}
