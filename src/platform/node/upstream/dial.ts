import { connect, type OnReadOpts, type Socket } from 'node:net'
import { connect as connectTls, createSecureContext, type SecureContext, type TLSSocket } from 'node:tls'
import { isIp, withoutPort } from '../../../config/address.ts'
import type { Sources } from '../../../config/data-source.ts'
import { type GatewayRequest, requestHeader } from '../../../http/message.ts'
import { UpstreamFailure } from '../../../upstream/failure.ts'
import type { Host } from '../../../upstream/host.ts'
import type { TransportSetup, UpstreamRequest } from '../../../upstream/transport.ts'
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

function reasonFor({ code = 'unknown error' }: NodeJS.ErrnoException): string {
  return /^ERR_(SSL|TLS)|^EPROTO$/.test(code)
    ? `TLS error: ${code}`
    : `delayed connect error: ${SOCKET_ERRORS[code] ?? code}`
}

export interface DialOptions {
  alpn?: string[]
  /** The bytes of a `data` event need last only as long as the event, which saves an allocation on each read. */
  borrowed?: boolean
}

const SHARED_BUFFER = Buffer.allocUnsafe(64 * 1024)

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

  constructor(setup: TransportSetup, sources: Sources) {
    const common = setup.tls?.common_tls_context
    this.#setup = setup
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

  /** Gives the socket at once, so that it can be given up. `done` is called when it is ready or has failed. */
  dial(
    host: Host,
    names: TlsNames | undefined,
    { alpn = [], borrowed }: DialOptions,
    done: (failure?: UpstreamFailure) => void,
  ): Socket {
    const common = this.#setup.tls?.common_tls_context
    const address = { host: host.dialAddress, port: host.port }
    const socket: Socket = common
      ? connectTls({
          ...address,
          secureContext: this.#context,
          servername: names?.serverName,
          ALPNProtocols: common.alpn_protocols.length > 0 ? common.alpn_protocols : alpn,
          // Both checks are made below, by Envoy's rules, before any byte is sent.
          rejectUnauthorized: false,
          checkServerIdentity: () => undefined,
        })
      : connect({ ...address, onread: borrowed ? lendingReads(() => socket) : undefined })
    let settled = false
    const settle = (failure?: UpstreamFailure): void => {
      if (settled) return
      settled = true
      clearTimeout(timer)
      if (failure) socket.destroy()
      done(failure)
    }
    const fail = (reason: string): void => settle(new UpstreamFailure('remote connection failure', reason))
    const timer = setTimeout(() => settle(new UpstreamFailure('connection timeout')), this.#setup.connectTimeout)
    socket.setNoDelay(true)
    socket.on('error', (error) => fail(reasonFor(error))).once('close', () => fail('closed while connecting'))
    socket.once(common ? 'secureConnect' : 'connect', () => {
      const validation = common?.validation_context
      const secure = socket as TLSSocket
      const problem =
        enforces(validation) && objection(secure, secure.getPeerX509Certificate(), validation, names?.expectedName)
      if (problem) fail(`TLS error: CERTIFICATE_VERIFY_FAILED: ${problem}`)
      else settle()
    })
    return socket
  }
}
