import { type Scope, statusTally } from '../telemetry/stats.ts'

function tallyIn(...scopes: Scope[]): (status: number) => void {
  return statusTally((status) =>
    scopes.flatMap((scope) => [
      scope.counters('upstream_rq_completed').upstream_rq_completed,
      scope.statusClassCounter('upstream_rq', status),
      scope.statusCounter('upstream_rq', status),
    ]),
  )
}

export function createClusterStats(scope: Scope) {
  return {
    countExternal: tallyIn(scope, scope.child('external')),
    countInternal: tallyIn(scope, scope.child('internal')),
    countRetried: tallyIn(scope.child('retry')),
    ...scope.counters(
      'upstream_cx_total',
      'upstream_cx_http1_total',
      'upstream_cx_http2_total',
      'upstream_cx_connect_fail',
      'upstream_cx_connect_timeout',
      'upstream_cx_connect_attempts_exceeded',
      'upstream_flow_control_paused_reading_total',
      'upstream_flow_control_resumed_reading_total',
      'upstream_cx_idle_timeout',
      'upstream_cx_max_duration_reached',
      'upstream_cx_max_requests',
      'upstream_cx_overflow',
      'upstream_cx_pool_overflow',
      'upstream_cx_none_healthy',
      'upstream_cx_destroy',
      'upstream_cx_destroy_with_active_rq',
      'upstream_cx_protocol_error',
      'upstream_cx_rx_bytes_total',
      'upstream_cx_tx_bytes_total',
      'upstream_rq_total',
      'upstream_rq_completed',
      'upstream_rq_pending_total',
      'upstream_rq_pending_overflow',
      'upstream_rq_pending_failure_eject',
      'upstream_rq_cancelled',
      'upstream_rq_rx_reset',
      'upstream_rq_timeout',
      'upstream_rq_per_try_timeout',
      'upstream_rq_per_try_idle_timeout',
      'upstream_rq_retry',
      'upstream_rq_retry_success',
      'upstream_rq_retry_limit_exceeded',
      'upstream_rq_retry_overflow',
      'upstream_rq_retry_backoff_exponential',
      'upstream_rq_retry_backoff_ratelimited',
      'upstream_rq_resent',
      'retry_or_shadow_abandoned',
      'membership_change',
      'update_attempt',
      'update_success',
      'update_failure',
      'lb_healthy_panic',
      'lb_subsets_selected',
      'lb_subsets_fallback',
      'lb_subsets_fallback_panic',
    ),
    ...scope.gauges(
      'upstream_cx_active',
      'upstream_rq_active',
      'upstream_rq_pending_active',
      'membership_total',
      'membership_healthy',
    ),
    ...scope.histograms('upstream_rq_time', 'upstream_cx_connect_ms'),
  }
}

export type ClusterStats = ReturnType<typeof createClusterStats>
