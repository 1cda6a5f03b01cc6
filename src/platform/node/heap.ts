// V8 sizes its heap for speed on a large machine. Left alone, it holds garbage of twice a full cache's size.
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'

const COLLECT_EVERY_BYTES = 24 * 1024 * 1024
/** Both halves together. More makes requests no faster. */
const YOUNG_BYTES = 16 * 1024 * 1024
const WATCH_MS = 50

let garbage = 0
let collect: (() => void) | undefined

/** Evicted entries are old, and their bodies are outside the heap, so the collector is slow to notice them. */
export function letGo(bytes: number): void {
  garbage += bytes
  if (garbage < COLLECT_EVERY_BYTES) return
  garbage = 0
  if (!collect) {
    setFlagsFromString('--expose-gc')
    collect = runInNewContext('gc') as () => void
  }
  setImmediate(collect)
}

/** The young generation's largest size is fixed before any script runs, but its growth can be stopped. */
export function limitYoungGeneration(): void {
  if (/semi.space/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`)) return
  const check = (): void => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space')
    const factor = (young?.space_size ?? 0) >= YOUNG_BYTES ? 1 : 2
    if (factor !== current) setFlagsFromString(`--semi-space-growth-factor=${factor}`)
    current = factor
  }
  let current = 2
  setInterval(check, WATCH_MS).unref()
}
