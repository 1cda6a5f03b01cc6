import { X509Certificate } from 'node:crypto'
import type { Socket } from 'node:net'
import { createSecureContext, createServer, type SecureContextOptions, type TLSSocket } from 'node:tls'
import { type DownstreamTls, demandsCertificate, verifiesPeer } from '../../../config/tls.ts'
import type { ConnectionInfo } from '../../../http/context.ts'
import type { Chain, Listener } from '../../../listener/listener.ts'
import { describeCertificate, enforces, objection } from '../peer-certificate.ts'
import { ignoreError } from '../streams.ts'
import { contextOptions } from '../tls-context.ts'

export type SecureHandler = (socket: TLSSocket, facts: Pick<ConnectionInfo, 'tls' | 'serverName'>) => void

/** Gives a function that takes a connection through the handshake and, if its client is acceptable, to `onSecure`. */
export function createTlsAcceptor(
  tls: DownstreamTls,
  chain: Chain,
  listener: Listener,
  onSecure: SecureHandler,
): (socket: Socket) => void {
  const { common_tls_context: common } = tls
  const { validation_context: validation } = common
  const { sources, log } = listener.platform
  const stats = listener.stats
    .child('ssl')
    .counters('handshake', 'connection_error', 'no_certificate', 'fail_verify_no_cert', 'fail_verify_error')
  const certificates = common.tls_certificates.map((certificate) => {
    const options: SecureContextOptions = {
      ...contextOptions(common, certificate, sources, `listener ${listener.config.name}`),
      honorCipherOrder: !tls.prefer_client_ciphers,
      sessionTimeout: tls.session_timeout && Math.ceil(tls.session_timeout / 1000),
      sessionIdContext: 'postern',
    }
    return { options, leaf: new X509Certificate(options.cert as string), context: createSecureContext(options) }
  })
  const forName = (name: string) =>
    certificates.find(({ leaf }) => leaf.checkHost(name, { wildcards: false })) ??
    certificates.find(({ leaf }) => leaf.checkHost(name))

  const http = chain.config.manager?.common_http_protocol_options
  const server = createServer({
    ...certificates[0]?.options,
    ALPNProtocols: common.alpn_protocols.length > 0 ? common.alpn_protocols : undefined,
    SNICallback:
      certificates.length > 1
        ? (name, done) => done(null, /^[\w.-]+$/.test(name) ? forName(name)?.context : undefined)
        : undefined,
    requestCert: validation !== undefined,
    // The client is judged below, where pins and names count too.
    rejectUnauthorized: false,
    handshakeTimeout: Math.min(
      ...[chain.config.transport_socket_connect_timeout, http?.idle_timeout, http?.max_connection_duration].map(
        (ms) => ms || 2 ** 31 - 1,
      ),
    ),
  })
  server.on('tlsClientError', (error, socket) => {
    stats.connection_error.value++
    log('debug', `a TLS handshake failed: ${error.message}`)
    socket.destroy()
  })
  server.on('secureConnection', (socket) => {
    socket.on('error', ignoreError)
    const certificate = socket.getPeerX509Certificate()
    const problem =
      validation && verifiesPeer(validation)
        ? objection(socket, certificate, validation)
        : 'nothing to check it against'
    if (enforces(validation) && (certificate ? problem : demandsCertificate(tls))) {
      stats[certificate ? 'fail_verify_error' : 'fail_verify_no_cert'].value++
      log('info', `refused a TLS client at ${socket.remoteAddress}: ${problem}`)
      return void socket.destroy()
    }
    stats.handshake.value++
    if (!certificate) stats.no_certificate.value++
    // A client could otherwise change its certificate after it has been judged.
    socket.disableRenegotiation()
    socket.allowHalfOpen = true
    onSecure(socket, {
      serverName: socket.servername ? socket.servername.toLowerCase() : undefined,
      tls: {
        version: socket.getProtocol() ?? undefined,
        cipher: socket.getCipher()?.name,
        peer: certificate && describeCertificate(certificate, !problem),
        own() {
          const own = socket.getX509Certificate()
          return own && describeCertificate(own, true)
        },
      },
    })
  })
  return (socket) => {
    // A client that closes before the handshake, as a TCP health check does, must not be waited for.
    socket.allowHalfOpen = false
    server.emit('connection', socket)
  }
}
