// What HTTP, TCP and UDP listeners have in common.
import { envoyType, type Plain } from '../config/fields.ts'
import { tlsSocket } from '../upstream/url-hosts.ts'
import type { WrittenConfig } from './written.ts'

function accessLogOf({ path, format, json }: NonNullable<WrittenConfig['access_log']>): Plain {
  const line = format && { text_format_source: { inline_string: format.endsWith('\n') ? format : `${format}\n` } }
  const type = path ? 'file.v3.FileAccessLog' : 'stream.v3.StdoutAccessLog'
  return {
    name: `envoy.access_loggers.${path ? 'file' : 'stdout'}`,
    typed_config: {
      '@type': envoyType(`extensions.access_loggers.${type}`),
      path,
      log_format: json ? { json_format: json } : line,
    },
  }
}

export const accessLogsOf = ({ access_log }: WrittenConfig): Plain[] | undefined =>
  access_log && [accessLogOf(access_log)]

export function listenerTls(
  { cert, key, client_ca }: NonNullable<WrittenConfig['tls']>,
  alpn_protocols?: string[],
): Plain {
  return tlsSocket('Downstream', {
    require_client_certificate: client_ca && true,
    common_tls_context: {
      tls_certificates: [{ certificate_chain: cert, private_key: key }],
      validation_context: client_ca && { trusted_ca: client_ca },
      alpn_protocols,
    },
  })
}
