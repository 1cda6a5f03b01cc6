// The parts of the page that answer the operator.
import type { Explanation } from '../../gateway/explain.ts'
import type { RouteList, RouteView } from '../routes.ts'
import type { PageList } from '../scraper-pages.ts'
import { ask } from './api.ts'
import { byId, type Content, element, fill, span, table } from './dom.ts'
import { bytes } from './numbers.ts'

const latestFor = new Map<string, object>()

/** Shows what `load` gives, or why it failed, unless something newer has been asked for meanwhile. */
async function showIn(id: string, load: () => Promise<Content[]>): Promise<void> {
  const mine = {}
  latestFor.set(id, mine)
  const content = await load().catch((error: Error) => [span('red', error.message)])
  if (latestFor.get(id) === mine) fill(byId(id), ...content)
}

export function onSubmit(id: string, act: (fields: Record<string, string>) => void): void {
  const form = byId<HTMLFormElement>(id)
  form.addEventListener('submit', (event) => {
    event.preventDefault()
    act(Object.fromEntries(new FormData(form)) as Record<string, string>)
  })
}

const remainder = (shown: number, total: number): HTMLElement =>
  element(
    'p',
    'quiet',
    total === 0 ? 'There are none.' : total > shown && `And ${total - shown} more; narrow the search to see them.`,
  )

function routeRow({ name, match, domains, filters, target, listener }: RouteView, namesListener: boolean): Content[] {
  const place = [namesListener && listener, domains !== '*' && domains].filter(Boolean).join(' · ')
  const steps = filters.flatMap((each) => [
    span('chip violet', each.replace(/^(envoy|postern)\.filters\.http\./, '')),
    span('quiet', '→'),
  ])
  return [
    element(
      'div',
      '',
      span('mono', match),
      name && span('quiet', `  ${name}`),
      place && element('div', 'quiet', place),
    ),
    element('div', 'pipeline', ...steps, span('chip blue', target)),
  ]
}

export const showRoutes = (): Promise<void> =>
  showIn('routes', async () => {
    const { routes, total } = await ask<RouteList>('routes', { filter: byId<HTMLInputElement>('route-filter').value })
    fill(byId('route-count'), String(total))
    const namesListener = new Set(routes.map(({ listener }) => listener)).size > 1
    return [
      total > 0 &&
        table(
          ['Match', 'Pipeline'],
          routes.map((each) => routeRow(each, namesListener)),
        ),
      remainder(routes.length, total),
    ]
  })

export const showPages = (search: string): Promise<void> =>
  showIn('pages', async () => {
    const { pages, total } = await ask<PageList>('scraper/pages', { search })
    const rows = pages.map(({ method, url, gid, status, length, storedAt }) => [
      element('div', 'mono', `${method} ${url}`, element('div', 'quiet', gid)),
      span(status < 400 ? '' : 'red', String(status)),
      bytes(length),
      new Date(storedAt).toLocaleString(undefined, { dateStyle: 'short', timeStyle: 'short' }),
    ])
    return [total > 0 && table(['Page', '#Status', '#Size', '#Stored'], rows), remainder(pages.length, total)]
  })

export function wireTools(): void {
  byId('route-filter').addEventListener('input', showRoutes)
  onSubmit('scraper', ({ search = '' }) => showPages(search))
  onSubmit('explain', ({ header, ...question }) =>
    showIn('explanation', async () => {
      const lines = await ask<Explanation>('explain', header ? { ...question, header } : question)
      return [
        table(
          [],
          lines.map(([label, text]) => [span('quiet number', label), span('mono', text)]),
        ),
      ]
    }),
  )
  onSubmit('purge', ({ kind = '', value = '' }) =>
    showIn('purged', async () => [
      `Purged ${(await ask<{ purged: number }>('cache/purge', { [kind]: value }, 'POST')).purged}.`,
    ]),
  )
}
