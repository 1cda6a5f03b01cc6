// A page may show one part of a config. Each such part is known by its first key, and has a place in a whole one.
import { cluster, connectionManager, socket } from '../parity/kit/config.ts'

const ROUTES = [{ to: 'http://127.0.0.1:1' }]

function envoy({ listener, manager = {}, ownCluster, host }) {
  const filter = connectionManager({})
  const { http_filters = [], ...rest } = manager
  Object.assign(filter.typed_config, rest).http_filters.unshift(...http_filters)
  Object.assign(filter.typed_config.route_config.virtual_hosts[0], host)
  const filter_chains = (listener?.filter_chains ?? [{}]).map((chain) => ({ ...chain, filters: [filter] }))
  const clusters = ['origin', 'auth', 'stable', 'canary'].map((name) =>
    cluster(name, { port: 1 }, ownCluster ?? { http2_protocol_options: {} }),
  )
  return { static_resources: { listeners: [{ address: socket(1), ...listener, filter_chains }], clusters } }
}

const MUTATION = {
  name: 'envoy.filters.http.header_mutation',
  typed_config: { '@type': 'type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation' },
}

const PLACES = {
  decision_cache: (part) => ({ filters: [{ ext_authz: { url: 'http://127.0.0.1:1', ...part } }], routes: ROUTES }),
  listener_filters: (listener) => envoy({ listener }),
  http_filters: (manager) => envoy({ manager }),
  typed_header_validation_config: (manager) => envoy({ manager }),
  virtual_hosts: (route_config) => envoy({ manager: { route_config } }),
  typed_per_filter_config: (host) => envoy({ host, manager: { http_filters: [MUTATION] } }),
  typed_extension_protocol_options: (ownCluster) => envoy({ ownCluster }),
}

export function wholeConfigOf(part) {
  if (['routes', 'static_resources', 'tcp', 'udp', 'dns'].some((key) => key in part)) return part
  const [first] = Object.keys(part)
  if (!PLACES[first]) throw new Error(`no place is known for \`${first}\``)
  return PLACES[first](part)
}
