import type { Store } from '../cache/store.ts'
import { gidIn, type RequestRecord } from '../filters/scraper-cache/record.ts'

const MOST_PAGES = 50

export interface StoredPage {
  gid: string
  method: string
  /** With its credentials masked. */
  url: string
  status: number
  length: number
  storedAt: number
}

export interface PageList {
  /** The newest. */
  pages: StoredPage[]
  total: number
}

const newest = (pages: StoredPage[]): StoredPage[] => pages.sort((a, b) => b.storedAt - a.storedAt).slice(0, MOST_PAGES)

export async function findPages(stores: Store[], search: string, now: number): Promise<PageList> {
  const wanted = search.trim().toLowerCase()
  const found: PageList = { pages: [], total: 0 }
  for (const store of stores) {
    await store.scan?.(({ key, notes, status, storedAt, expiresAt }, length) => {
      const gid = gidIn(key)
      if (gid === undefined || expiresAt <= now) return
      const { method, url } = notes as RequestRecord
      if (!`${gid} ${url}`.toLowerCase().includes(wanted)) return
      found.total++
      if (found.pages.push({ gid, method, url, status, length, storedAt }) > 4 * MOST_PAGES)
        found.pages = newest(found.pages)
    })
  }
  return { ...found, pages: newest(found.pages) }
}

export const mergePages = (lists: PageList[]): PageList => ({
  pages: newest(lists.flatMap(({ pages }) => pages)),
  total: lists.reduce((sum, { total }) => sum + total, 0),
})
