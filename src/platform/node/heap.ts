// V8 sizes its heap for speed on a large machine. Left alone, it holds garbage of twice a full cache's size.
import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'

const COLLECT_EVERY_BYTES = 8 * 1024 * 1024
/** Past this the pause would be long, so it is left to V8, which works in small steps. */
const LARGEST_HEAP_TO_COLLECT = 96 * 1024 * 1024
/** Both halves together. More makes requests no faster. */
const YOUNG_BYTES = 7 * 1024 * 1024
/** Below this, a third more is less than the bodies in flight, which would bring on one full collection after another. */
const SMALL_HEAP_BYTES = 32 * 1024 * 1024
const WATCH_MS = 50

const SWEEP_EVERY_BYTES = 4 * 1024 * 1024

let garbage = 0
let streamed = 0
let collector: ((options?: { type: 'minor' }) => void) | undefined

function collect(options?: { type: 'minor' }): void {
  if (!collector) {
    setFlagsFromString('--expose-gc')
    collector = runInNewContext('gc') as NonNullable<typeof collector>
  }
  if (options) collector(options)
  else collector()
}

/** Evicted entries are old, and their bodies are outside the heap, so the collector is slow to notice them. */
export function letGo(bytes: number): void {
  garbage += bytes
  if (garbage < COLLECT_EVERY_BYTES) return
  garbage = 0
  if (getHeapStatistics().used_heap_size <= LARGEST_HEAP_TO_COLLECT) setImmediate(collect)
}

/** A stream's chunks are large and their objects small, so tens of megabytes would pile up between young collections. */
export function noteStreamed(bytes: number): void {
  streamed += bytes
  if (streamed < SWEEP_EVERY_BYTES) return
  streamed = 0
  setImmediate(collect, { type: 'minor' })
}

/**
 * The young generation's largest size is fixed before any script runs, but its growth can be stopped. Call this
 * before loading much code, which would grow it. Heap flags that the user has set are left to rule.
 */
export function keepHeapSmall(): void {
  if (/semi.space|heap.growing/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`)) return
  const flags = new Map<string, number>()
  function set(flag: string, value: number): void {
    if (flags.get(flag) !== value) setFlagsFromString(`--${flag}=${value}`)
    flags.set(flag, value)
  }
  function check(): void {
    const spaces = new Map(getHeapSpaceStatistics().map(({ space_name, space_size }) => [space_name, space_size]))
    set('semi-space-growth-factor', (spaces.get('new_space') ?? 0) < YOUNG_BYTES ? 2 : 1)
    set('heap-growing-percent', (spaces.get('old_space') ?? 0) < SMALL_HEAP_BYTES ? 70 : 30)
  }
  set('semi-space-growth-factor', 1)
  setInterval(check, WATCH_MS).unref()
}
