import { type Scope, statusTally } from '../telemetry/stats.ts'

const STATUS_CLASSES = [100, 200, 300, 400, 500]

/** `scope` is `http.<prefix>.`, and `listenerScope` the same under the listener's name. */
export function createManagerStats(scope: Scope, listenerScope: Scope) {
  const statsFor = (status: number) =>
    [scope, listenerScope].flatMap((each) => [
      each.counters('downstream_rq_completed').downstream_rq_completed,
      each.statusClassCounter('downstream_rq', status),
    ])
  // Dashboards expect these to exist at zero.
  STATUS_CLASSES.forEach(statsFor)
  return {
    countResponse: statusTally(statsFor),
    ...scope.counters(
      'downstream_cx_total',
      'downstream_cx_ssl_total',
      'downstream_cx_http1_total',
      'downstream_cx_http2_total',
      'downstream_cx_upgrades_total',
      'downstream_cx_destroy',
      'downstream_cx_idle_timeout',
      'downstream_cx_max_duration_reached',
      'downstream_cx_max_requests_reached',
      'downstream_cx_protocol_error',
      'downstream_cx_rx_bytes_total',
      'downstream_cx_tx_bytes_total',
      'downstream_rq_total',
      'downstream_rq_http1_total',
      'downstream_rq_http2_total',
      'downstream_rq_http3_total',
      'downstream_rq_rx_reset',
      'downstream_rq_tx_reset',
      'downstream_rq_too_large',
      'downstream_rq_timeout',
      'downstream_rq_header_timeout',
      'downstream_rq_idle_timeout',
      'downstream_rq_max_duration_reached',
      'downstream_rq_ws_on_non_ws_route',
    ),
    ...scope.gauges('downstream_cx_active', 'downstream_cx_upgrades_active', 'downstream_rq_active'),
    ...scope.histograms('downstream_rq_time'),
  }
}

export type ManagerStats = ReturnType<typeof createManagerStats>
