import { parseFunctionArn } from '../aws/endpoints.ts'
import type { Plain } from '../config/fields.ts'
import { lambdaFilter } from '../filters/aws-lambda/filter.ts'
import { UPSTREAM_CODEC } from '../http/filter-schema.ts'
import { HTTP_OPTIONS_KEY } from '../upstream/protocol-schema.ts'
import { addressAt, hostsAt, verifiedTls } from '../upstream/url-hosts.ts'
import type { WrittenRoute, WrittenUpstream } from './written.ts'

function endpointOf({ url = '', weight }: WrittenUpstream, checked: boolean): Plain {
  return {
    endpoint: { address: addressAt(url), health_check_config: checked ? { hostname: new URL(url).host } : undefined },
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
  const explicit_http_config = { http2_protocol_options: {} }
  const isSecure = new URL(to[0]?.url ?? '').protocol === 'https:'
  return {
    type: 'STRICT_DNS',
    dns_lookup_family: 'V4_PREFERRED',
    lb_policy: hash_on ? 'RING_HASH' : balance,
    load_assignment: { endpoints: groups },
    transport_socket: isSecure ? verifiedTls(ca) : undefined,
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

function lambdaFields({ event_format, ...options }: Plain, isReal: boolean): Plain {
  const typed_config = { '@type': lambdaFilter.type, ...options, postern: event_format && { event_format } }
  const http_filters = [
    { name: lambdaFilter.name, typed_config },
    { name: 'envoy.filters.http.upstream_codec', typed_config: { '@type': UPSTREAM_CODEC } },
  ]
  return {
    ...(isReal && { ...hostsAt(`https://${parseFunctionArn(options.arn as string).host}`), type: 'LOGICAL_DNS' }),
    typed_extension_protocol_options: {
      [HTTP_OPTIONS_KEY]: {
        '@type': `type.googleapis.com/${HTTP_OPTIONS_KEY}`,
        explicit_http_config: { http_protocol_options: {} },
        http_filters,
      },
    },
  }
}

/** The clusters that routes need. Unnamed routes with the same upstreams and settings share one, and so its connections. */
export class ClusterList {
  readonly all: Plain[] = []
  readonly #names = new Map<unknown, string>()
  readonly #taken = new Set<string>()

  nameFor(route: WrittenRoute): string {
    const { url, handler, service, lambda } = route.to?.[0] ?? {}
    const fields = {
      ...(url && hostFields(route)),
      ...(lambda && lambdaFields(lambda, !handler)),
      outlier_detection: route.outlier_detection,
    }
    const ownsHandler = route.name || route.outlier_detection || lambda
    const identity = handler ? (ownsHandler ? route : handler) : JSON.stringify([fields, service, route.name])
    const known = this.#names.get(identity)
    if (known) return known
    const own = lambda ? parseFunctionArn(lambda.arn as string).name : url && new URL(url).host
    const name = this.#freeName(route.name ?? service ?? own ?? 'handler')
    this.#names.set(identity, name)
    this.all.push({
      name,
      ...fields,
      postern: {
        handler,
        service,
        port_in_host: url || lambda ? true : undefined,
        aws_service: lambda && !handler ? 'lambda' : undefined,
      },
    })
    return name
  }

  /** Adds one that nothing shares, and gives its name. */
  add(wish: string, fields: Plain): string {
    const name = this.#freeName(wish)
    this.all.push({ name, ...fields })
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
