// The parts of the page that follow `/live`.
import type { ServerState } from '../backend.ts'
import type { HostView } from '../clusters.ts'
import type { Live } from '../live.ts'
import { Chart } from './chart.ts'
import { byId, element, fill, span, table } from './dom.ts'
import { age, bytes, count, milliseconds, percent, quantile } from './numbers.ts'

const FAULTS: Record<string, string> = {
  failed_active_hc: 'fails its check',
  failed_outlier_check: 'ejected',
  failed_eds_health: 'marked down',
}

const requests = new Chart(byId('requests'), [{ label: 'a second', colour: 'blue' }], count, 1)
const latency = new Chart(
  byId('latency'),
  [
    { label: 'median', colour: 'blue' },
    { label: 'p99', colour: 'violet' },
  ],
  milliseconds,
  1,
)
const errors = new Chart(
  byId('errors'),
  [
    { label: '5xx', colour: 'red' },
    { label: '4xx', colour: 'amber' },
  ],
  percent,
  0.01,
)
const hits = new Chart(
  byId('cache'),
  [
    { label: 'hits now', colour: 'green' },
    { label: 'in all', colour: 'quiet' },
  ],
  percent,
  1,
)

export function showState(text: string, colour: string): void {
  Object.assign(byId('state'), { textContent: text, className: `pill ${colour}` })
}

function showServer({ state, startedAt, workers, isOneIsolate, reloadError }: ServerState, { time, http }: Live): void {
  showState(state.toLowerCase(), state === 'LIVE' ? 'green' : 'amber')
  const facts = [
    isOneIsolate && "These figures are one isolate's, of the many that may be serving",
    workers && `${workers.length} ${workers.length === 1 ? 'worker' : 'workers'}`,
    workers && `${count(http.connections)} connections`,
    `${count(http.active)} requests under way`,
    `up ${age(time - startedAt)}`,
  ]
  fill(byId('about'), facts.filter(Boolean).join(' · '))
  byId('notice').hidden = !reloadError
  fill(byId('notice'), `The last reload failed, and the config before it is serving.\n${reloadError ?? ''}`)
}

const shareOf = (part: number, whole: number): number | undefined => (whole > 0 ? part / whole : undefined)

function addPoints({ time, http, cache }: Live, before: Live): void {
  const since = (field: 'completed' | 'serverErrors' | 'clientErrors'): number => http[field] - before.http[field]
  const samples = http.latency.map((samples, i) => samples - (before.http.latency[i] ?? 0))
  const newHits = cache.hits - before.cache.hits
  requests.add(time, [(1000 * since('completed')) / (time - before.time)])
  latency.add(time, [quantile(samples, 0.5), quantile(samples, 0.99)])
  errors.add(
    time,
    [since('serverErrors'), since('clientErrors')].map((part) => shareOf(part, since('completed')) ?? 0),
  )
  hits.add(time, [
    shareOf(newHits, newHits + cache.misses - before.cache.misses),
    shareOf(cache.hits, cache.hits + cache.misses),
  ])
}

function hostLine({ address, faults, stats }: HostView): HTMLElement {
  const failed = Math.max(stats.rq_error, stats.cx_connect_fail)
  return element(
    'div',
    'row',
    span(`dot ${faults.length > 0 ? 'red' : 'green'}`),
    span('mono grow', address === '0.0.0.0:0' ? 'in-process' : address),
    ...faults.map((fault) => span('chip red', FAULTS[fault] ?? fault)),
    span('quiet number', `${count(stats.rq_total)} sent${failed > 0 ? `, ${count(failed)} failed` : ''}`),
  )
}

function showClusters({ clusters, clusterCount }: Live): void {
  const blocks = clusters.map(({ name, hosts, healthy, total }) => {
    const colour = healthy === 0 ? 'red' : healthy < total ? 'amber' : 'quiet'
    const title = element(
      'div',
      'row',
      element('b', 'grow', name),
      span(`number ${colour}`, `${healthy} of ${total} healthy`),
    )
    return element('div', 'cluster', title, ...hosts.map(hostLine))
  })
  const rest =
    clusterCount === 0
      ? 'There are none.'
      : clusterCount > clusters.length && `And ${clusterCount - clusters.length} more.`
  fill(byId('clusters'), ...blocks, element('p', 'quiet', rest))
}

function showCache({ cache: { stores } }: Live): void {
  const lines = stores.map(({ name, bytes: size, count: entries, limit }) =>
    element(
      'div',
      'row',
      element('b', 'grow', name),
      span(
        'quiet',
        size + limit > 0 && `${count(entries)} entries, ${bytes(size)}${limit ? ` of ${bytes(limit)}` : ''}`,
      ),
    ),
  )
  byId('cache').hidden = stores.length === 0
  fill(byId('stores'), ...lines)
}

function showSockets({ sockets, time }: Live, before: Live | undefined): void {
  const rows = sockets.map(({ kind, name, events, bytes: moved, failures }) => {
    const earlier = before?.sockets.find((each) => each.kind === kind && each.name === name)
    const rate = (now: number, then = now): number => (before ? (1000 * (now - then)) / (time - before.time) : 0)
    return [
      span('', span('chip blue', kind), ' ', name),
      count(events),
      count(rate(events, earlier?.events)),
      bytes(rate(moved, earlier?.bytes)),
      span(failures > 0 ? 'red' : 'quiet', count(failures)),
    ]
  })
  byId('sockets-card').hidden = rows.length === 0
  fill(byId('sockets'), table(['', '#In all', '#A second', '#Bytes/s', '#Failed'], rows))
}

export function showLive(live: Live, last: Live | undefined): void {
  // After a restart, or from another isolate, the totals start again.
  const before = last?.server.startedAt === live.server.startedAt && live.time > last.time ? last : undefined
  showServer(live.server, live)
  showClusters(live)
  showCache(live)
  showSockets(live, before)
  if (before) addPoints(live, before)
}
