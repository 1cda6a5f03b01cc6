// A short config that has passed validation, as it stands in its one spelling: without defaults, and not yet compiled.
import type { Plain } from '../config/fields.ts'

export interface WrittenHeaders {
  request_headers?: Record<string, string>
  response_headers?: Record<string, string>
  remove_request_headers?: string[]
  remove_response_headers?: string[]
}

export interface WrittenUpstream {
  url?: string
  handler?: unknown
  service?: string
  lambda?: Plain
  weight?: number
  priority?: number
}

export interface WrittenRoute extends WrittenHeaders {
  name?: string
  prefix?: string
  path?: string
  regex?: string
  hosts?: string[]
  methods?: string[]
  headers?: Record<string, string>
  query?: Record<string, string>
  to?: WrittenUpstream[]
  redirect?: { to: string; status?: number }
  respond?: { status?: number; body?: string }
  dns?: true
  rewrite?: string
  timeout?: string
  retry?: Plain
  balance?: string
  hash_on?: string
  health_check?: string
  outlier_detection?: Plain
  mirror?: string
  http2?: boolean
  ca?: Plain
  preserve_host?: boolean
  filters?: Plain[]
  overrides?: Record<string, Plain>
  disable?: string[]
}

/** An entry of `tcp` or `udp`. */
export interface WrittenProxy {
  port: number
  host?: string
  name?: string
  to: string[]
  balance?: string
  idle_timeout?: string
  max_connections?: number
  per_packet?: boolean
  server_names?: string[]
  tls?: WrittenConfig['tls']
  upstream_tls?: { ca?: Plain }
  health_check?: boolean
  filters?: { name?: string; handler: unknown }[]
  discover?: unknown
}

export interface WrittenDns {
  port?: number
  host?: string
  records?: Record<string, string[]>
  ttl?: string
  zones?: string[]
  table?: Plain
  forward?: string[]
  allow?: Plain[]
}

export interface WrittenConfig extends WrittenHeaders {
  port?: number
  host?: string
  admin?: { port?: number; host?: string; token?: Plain; path?: string }
  tls?: { cert: Plain; key: Plain; client_ca?: Plain }
  trusted_hops?: number
  escaped_slashes?: string
  underscores?: string
  access_log?: { path?: string; format?: string; json?: Plain }
  tracing?: Plain
  filters?: Plain[]
  routes?: WrittenRoute[]
  tcp?: WrittenProxy[]
  udp?: WrittenProxy[]
  dns?: WrittenDns
}
