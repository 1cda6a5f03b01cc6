import { envoyType, type Plain } from '../config/fields.ts'
import { HTTP_OPTIONS_KEY } from '../upstream/protocol-schema.ts'
import type { WrittenRoute, WrittenUpstream } from './written.ts'

export const socketAddress = (address: string, port_value: number): Plain => ({
  socket_address: { address, port_value },
})

export const tlsSocket = (side: 'Upstream' | 'Downstream', context: Plain): Plain => ({
  name: 'envoy.transport_sockets.tls',
  typed_config: { '@type': envoyType(`extensions.transport_sockets.tls.v3.${side}TlsContext`), ...context },
})

function endpointOf({ url = '', weight }: WrittenUpstream, checked: boolean): Plain {
  const { hostname, host, port, protocol } = new URL(url)
  const address = socketAddress(
    hostname.replace(/^\[(.*)\]$/, '$1'),
    Number(port) || (protocol === 'https:' ? 443 : 80),
  )
  return {
    endpoint: { address, health_check_config: checked ? { hostname: host } : undefined },
    load_balancing_weight: weight,
  }
}

function hostFields({ to = [], ca, http2, health_check, balance, hash_on }: WrittenRoute): Plain {
  const priorities = [...new Set(to.map(({ priority = 0 }) => priority))].sort((a, b) => a - b)
  const groups = priorities.map((level) => ({
    priority: level || undefined,
    lb_endpoints: to
      .filter(({ priority = 0 }) => priority === level)
      .map((each) => endpointOf(each, Boolean(health_check))),
  }))
  const validation_context = ca ? { trusted_ca: ca } : { system_root_certs: {} }
  const explicit_http_config = { http2_protocol_options: {} }
  const isSecure = new URL(to[0]?.url ?? '').protocol === 'https:'
  return {
    type: 'STRICT_DNS',
    dns_lookup_family: 'V4_PREFERRED',
    lb_policy: hash_on ? 'RING_HASH' : balance,
    load_assignment: { endpoints: groups },
    transport_socket: isSecure
      ? tlsSocket('Upstream', {
          auto_host_sni: true,
          auto_sni_san_validation: true,
          common_tls_context: { validation_context },
        })
      : undefined,
    typed_extension_protocol_options: http2
      ? { [HTTP_OPTIONS_KEY]: { '@type': `type.googleapis.com/${HTTP_OPTIONS_KEY}`, explicit_http_config } }
      : undefined,
    health_checks: health_check && [
      {
        timeout: '2s',
        interval: '5s',
        no_traffic_interval: '5s',
        unhealthy_threshold: 2,
        healthy_threshold: 2,
        http_health_check: {
          path: health_check,
          expected_statuses: [{ start: 200, end: 300 }],
          codec_client_type: http2 ? 'HTTP2' : undefined,
        },
      },
    ],
  }
}

/** The clusters that routes need. Unnamed routes with the same upstreams and settings share one, and so its connections. */
export class ClusterList {
  readonly all: Plain[] = []
  readonly #names = new Map<unknown, string>()
  readonly #taken = new Set<string>()

  nameFor(route: WrittenRoute): string {
    const { url, handler, service } = route.to?.[0] ?? {}
    const fields = { ...(url && hostFields(route)), outlier_detection: route.outlier_detection }
    const ownsHandler = route.name || route.outlier_detection
    const identity = handler ? (ownsHandler ? route : handler) : JSON.stringify([fields, service, route.name])
    const known = this.#names.get(identity)
    if (known) return known
    const name = this.#freeName(route.name ?? service ?? (url ? new URL(url).host : 'handler'))
    this.#names.set(identity, name)
    this.all.push({ name, ...fields, postern: { handler, service, port_in_host: url ? true : undefined } })
    return name
  }

  #freeName(wish: string): string {
    // Dots would read as levels of a stat's name.
    const base = wish.replace(/[^\w-]+/g, '_')
    let name = base
    for (let i = 2; this.#taken.has(name); i++) name = `${base}_${i}`
    this.#taken.add(name)
    return name
  }
}
