/** Envoy's default bucket bounds, in milliseconds. */
export const BUCKETS = [
  0.5, 1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000, 300_000, 600_000, 1_800_000,
  3_600_000,
]

type Labels = readonly (readonly [string, string])[]

/** Change `value` directly. For a histogram it is the sum of what `record` was given. */
export class Stat {
  value = 0
  /** Brings `value` up to date, for a stat that is cheaper to gather when read than to keep current. */
  refresh: (() => void) | undefined
  /** A histogram's samples by bucket, with one more for those past the last bound. */
  readonly counts: number[]
  readonly kind: 'counter' | 'gauge' | 'histogram'
  /** The name without the parts that `labels` holds, as Prometheus wants it. */
  readonly family: string
  readonly labels: Labels

  constructor(kind: Stat['kind'], family: string, labels: Labels) {
    this.kind = kind
    this.family = family
    this.labels = labels
    this.counts = kind === 'histogram' ? new Array(BUCKETS.length + 1).fill(0) : []
  }

  record(sample: number): void {
    let bucket = 0
    while (sample > (BUCKETS[bucket] ?? Infinity)) bucket++
    this.counts[bucket] = (this.counts[bucket] ?? 0) + 1
    this.value += sample
  }
}

const asLevel = (value: string): string => value.replace(/:\/\/|:\/|[:\s]/g, '_')

/** Stats under one prefix. Asking twice for a name gives the same stat. */
export class Scope {
  /** Every stat of the gateway, by full name. */
  readonly all: Map<string, Stat>
  readonly #prefix: string
  readonly #family: string
  readonly #labels: Labels

  constructor(all = new Map<string, Stat>(), prefix = '', family = '', labels: Labels = []) {
    this.all = all
    this.#prefix = prefix
    this.#family = family
    this.#labels = labels
  }

  /** The scope without any prefix. */
  get root(): Scope {
    return new Scope(this.all)
  }

  child(name: string): Scope {
    return new Scope(this.all, `${this.#prefix}${name}.`, `${this.#family}${name}.`, this.#labels)
  }

  /** A level of the name that Prometheus shows as the label `label`. */
  labelled(label: string, value: string): Scope {
    const safe = asLevel(value)
    return new Scope(this.all, `${this.#prefix}${safe}.`, this.#family, [[label, safe], ...this.#labels])
  }

  /** Removes every stat under a level that `labelled` made. */
  forget(label: string, value: string): void {
    const level = asLevel(value)
    for (const [name, { labels }] of this.all)
      if (labels.some(([key, each]) => key === label && each === level)) this.all.delete(name)
  }

  counters<Name extends string>(...names: Name[]): Record<Name, Stat> {
    return this.#many('counter', names)
  }

  gauges<Name extends string>(...names: Name[]): Record<Name, Stat> {
    return this.#many('gauge', names)
  }

  histograms<Name extends string>(...names: Name[]): Record<Name, Stat> {
    return this.#many('histogram', names)
  }

  /** A counter such as `upstream_rq_503`. */
  statusCounter(base: string, status: number): Stat {
    return this.#one('counter', `${base}_${status}`, base, [['envoy_response_code', String(status)]])
  }

  /** A counter such as `upstream_rq_5xx`. */
  statusClassCounter(base: string, status: number): Stat {
    const digit = String(Math.floor(status / 100))
    return this.#one('counter', `${base}_${digit}xx`, `${base}_xx`, [['envoy_response_code_class', digit]])
  }

  #many<Name extends string>(kind: Stat['kind'], names: Name[]): Record<Name, Stat> {
    return Object.fromEntries(names.map((name) => [name, this.#one(kind, name, name, [])])) as Record<Name, Stat>
  }

  #one(kind: Stat['kind'], name: string, family: string, labels: Labels): Stat {
    let stat = this.all.get(this.#prefix + name)
    if (!stat) {
      stat = new Stat(kind, this.#family + family, [...labels, ...this.#labels])
      this.all.set(this.#prefix + name, stat)
    }
    return stat
  }
}

/** Gives a function that counts one response. `statsFor` is asked once for each status. */
export function statusTally(statsFor: (status: number) => Stat[]): (status: number) => void {
  const byStatus = new Map<number, Stat[]>()
  return (status) => {
    let stats = byStatus.get(status)
    if (!stats) {
      stats = statsFor(status)
      byStatus.set(status, stats)
    }
    for (const stat of stats) stat.value++
  }
}
