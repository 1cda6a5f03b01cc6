/** Envoy's response flags that Postern sets, with their long names. */
export const RESPONSE_FLAGS = {
  UH: 'NoHealthyUpstream',
  UT: 'UpstreamRequestTimeout',
  LR: 'LocalReset',
  UR: 'UpstreamRemoteReset',
  UF: 'UpstreamConnectionFailure',
  UC: 'UpstreamConnectionTermination',
  UO: 'UpstreamOverflow',
  NR: 'NoRouteFound',
  DC: 'DownstreamConnectionTermination',
  URX: 'UpstreamRetryLimitExceeded',
  SI: 'StreamIdleTimeout',
  DPE: 'DownstreamProtocolError',
  DT: 'DurationTimeout',
  UPE: 'UpstreamProtocolError',
  NC: 'NoClusterFound',
  RFCF: 'ResponseFromCacheFilter',
  UAEX: 'UnauthorizedExternalService',
  DR: 'DownstreamRemoteReset',
} as const

export type ResponseFlag = keyof typeof RESPONSE_FLAGS

/** Flags that a log filter may name, though nothing here sets them. */
export const OTHER_RESPONSE_FLAGS = 'LH DI FI RL RLSE IH UMSDR NFCF OM DF DO UDO'.split(' ')
