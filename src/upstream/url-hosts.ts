// A cluster's fields, as they would be written, for hosts that are given by URL.
import { envoyType, type Plain } from '../config/fields.ts'

export const socketAddress = (address: string, port_value: number): Plain => ({
  socket_address: { address, port_value },
})

export const tlsSocket = (side: 'Upstream' | 'Downstream', context: Plain): Plain => ({
  name: 'envoy.transport_sockets.tls',
  typed_config: { '@type': envoyType(`extensions.transport_sockets.tls.v3.${side}TlsContext`), ...context },
})

/** Verifies each host by its own name, against `ca` or else the runtime's CAs. */
export const verifiedTls = (ca?: unknown, tls_certificates?: Plain[]): Plain =>
  tlsSocket('Upstream', {
    auto_host_sni: true,
    auto_sni_san_validation: true,
    common_tls_context: { validation_context: ca ? { trusted_ca: ca } : { system_root_certs: {} }, tls_certificates },
  })

export function addressAt(url: string): Plain {
  const { hostname, port, protocol } = new URL(url)
  return socketAddress(hostname.replace(/^\[(.*)\]$/, '$1'), Number(port) || (protocol === 'https:' ? 443 : 80))
}

export const hostsAt = (url: string): Plain => ({
  type: 'STRICT_DNS',
  dns_lookup_family: 'V4_PREFERRED',
  load_assignment: { endpoints: [{ lb_endpoints: [{ endpoint: { address: addressAt(url) } }] }] },
  transport_socket: /^https:/i.test(url) ? verifiedTls() : undefined,
})

/** `host:port`, where an IPv6 address is in brackets. */
export function splitHostPort(written: string): { address: string; port: number } {
  const [, inBrackets, bare, port] = /^(?:\[([\da-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})$/.exec(written) ?? []
  if (!Number(port) || Number(port) > 65_535)
    throw new Error('expected `host:port`, such as `10.0.0.5:6379` or `[::1]:53`')
  return { address: inBrackets ?? bare ?? '', port: Number(port) }
}

export function hostsNamed(hosts: string[]): Plain {
  const lb_endpoints = hosts
    .map(splitHostPort)
    .map(({ address, port }) => ({ endpoint: { address: socketAddress(address, port) } }))
  return { type: 'STRICT_DNS', dns_lookup_family: 'V4_PREFERRED', load_assignment: { endpoints: [{ lb_endpoints }] } }
}
