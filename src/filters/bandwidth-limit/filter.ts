import ipaddr from 'ipaddr.js'
import { envoyType } from '../../config/fields.ts'
import { streamOf } from '../../http/body.ts'
import { type Filter, type FilterSetup, filterDefinition } from '../../http/filter.ts'
import { HeaderList } from '../../http/headers.ts'
import type { GatewayRequest } from '../../http/message.ts'
import { BucketTable } from './buckets.ts'
import { createPaceStats, Paced, type Tap } from './paced.ts'
import { type BandwidthOptions, bandwidthOptions, expandShortBandwidth, shortBandwidth } from './schema.ts'

const TYPE = envoyType('extensions.filters.http.bandwidth_limit.v3.BandwidthLimit')

/** One IPv6 client has a whole /64 to choose from. */
function networkOf(address: string): string {
  const parsed = ipaddr.IPv6.isValid(address) ? ipaddr.process(address) : undefined
  return parsed?.kind() === 'ipv6' ? String(parsed.toByteArray().slice(0, 8)) : (parsed?.toString() ?? address)
}

function bucketsOf(options: BandwidthOptions, { platform, nextSerial }: FilterSetup): (request: GatewayRequest) => Tap {
  const {
    limit_kbps = 0,
    fill_interval: intervalMs,
    stat_prefix,
    postern: { per_client },
  } = options
  const buckets = platform.buckets ?? new BucketTable(platform.now)
  const limit = JSON.stringify([nextSerial(), stat_prefix, limit_kbps, intervalMs, per_client])
  function tapFor(client: string): Tap {
    const name = {
      limit,
      client,
      maxClients: per_client?.max_clients ?? 1,
      bytesPerSecond: limit_kbps * 1024,
      intervalMs,
    }
    return { book: (wanted) => buckets.book(name, wanted), cancel: (turn) => buckets.cancel(name, turn) }
  }
  const only = tapFor('')
  return ({ headers, context }) => {
    if (!per_client) return only
    const given = per_client.header && headers.get(per_client.header)
    return tapFor(given ? platform.sha256(given) : networkOf(context.client.address))
  }
}

/** As in Envoy, a time of none is left out. */
function addDelays(prefix: string, upload: Paced | undefined, download: Paced): void {
  const times = {
    'request-delay': upload?.durationMs,
    'response-delay': download.durationMs,
    'request-filter-delay': upload?.delayMs,
    'response-filter-delay': download.delayMs,
  }
  const lines = Object.entries(times).flatMap(([name, ms = 0]) =>
    ms >= 1 ? [`${prefix && `${prefix}-`}bandwidth-${name}-ms`, String(Math.floor(ms))] : [],
  )
  if (lines.length > 0) download.trailers = new HeaderList([...(download.trailers?.flat ?? []), ...lines])
}

function createLimiter(options: BandwidthOptions, setup: FilterSetup): Filter | undefined {
  const {
    stats,
    runtime,
    platform: { now },
  } = setup
  const { enable_mode: mode, runtime_enabled, enable_response_trailers, response_trailer_prefix } = options
  const scope = stats.root
    .labelled('envoy_http_bandwidth_limit_prefix', options.stat_prefix)
    .child('http_bandwidth_limit')
  const [requests, responses] = [createPaceStats(scope, 'request'), createPaceStats(scope, 'response')]
  if (mode === 'DISABLED') return undefined
  const bucketFor = bucketsOf(options, setup)

  return async function bandwidthLimit(request, next) {
    if (!runtime.flag(runtime_enabled)) return next(request)
    const bucket = bucketFor(request)
    let upload: Paced | undefined
    if (mode !== 'RESPONSE') {
      requests.enabled.value++
      upload = request.body ? new Paced(streamOf(request.body), bucket, requests, now) : undefined
      if (upload) request.context.releaseAtEnd(upload)
    }
    const response = await next(upload ? { ...request, body: upload } : request)
    if (mode === 'REQUEST' || response.tunnel) return response
    responses.enabled.value++
    const amend = enable_response_trailers
      ? (download: Paced) => addDelays(response_trailer_prefix, upload, download)
      : undefined
    if (response.body) response.body = new Paced(streamOf(response.body), bucket, responses, now, amend)
    return response
  }
}

export const bandwidthLimitFilter = filterDefinition({
  name: 'envoy.filters.http.bandwidth_limit',
  type: TYPE,
  options: bandwidthOptions,
  override: { type: TYPE, options: bandwidthOptions },
  short: { options: shortBandwidth, expand: expandShortBandwidth },
  review: (_, { atEdge }) =>
    atEdge
      ? [
          {
            severity: 'notice',
            message: 'at the edge a bandwidth limit holds for each isolate, of which there may be many',
          },
        ]
      : [],
  create(common, setup) {
    // The routes of a virtual host share its bucket.
    const limiters = new Map<BandwidthOptions, Filter | undefined>()
    return (overrides) => {
      const options = overrides.at(-1) ?? common
      if (!limiters.has(options)) limiters.set(options, createLimiter(options, setup))
      return limiters.get(options)
    }
  },
})
