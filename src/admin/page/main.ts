import type { Live } from '../live.ts'
import { ask, hasToken, keepToken, Locked } from './api.ts'
import { byId, fill } from './dom.ts'
import { showLive, showState } from './panels.ts'
import { onSubmit, showPages, showRoutes, wireTools } from './tools.ts'

const TICK_MS = 1000
/** Routes change only at a reload. */
const TICKS_FOR_ROUTES = 10

let last: Live | undefined
let ticks = 0

function setLocked(isLocked: boolean): void {
  byId('unlock').hidden = !isLocked
  ;(document.querySelector('main') as HTMLElement).hidden = isLocked
}

async function tick(): Promise<void> {
  try {
    const live = await ask<Live>('live', {}, 'GET', 5 * TICK_MS)
    setLocked(false)
    showLive(live, last)
    if (ticks++ % TICKS_FOR_ROUTES === 0) showRoutes()
    // The edge's stores cannot be listed.
    const listsPages = live.hasScraper && !live.server.isOneIsolate
    if (listsPages && byId('scraper').hidden) showPages('')
    byId('scraper').hidden = !listsPages
    last = live
  } catch (error) {
    showState(error instanceof Locked ? 'locked' : 'no answer', error instanceof Locked ? 'amber' : 'red')
    if (error instanceof Locked) {
      fill(byId('unlock-result'), hasToken() && 'That is not the token.')
      return setLocked(true)
    }
  }
  setTimeout(tick, TICK_MS)
}

onSubmit('unlock', ({ token = '' }) => {
  keepToken(token.trim())
  byId('unlock').hidden = true
  tick()
})
wireTools()
tick()
