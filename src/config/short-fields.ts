// Fields that the short form shares with the filters' own short options.
import * as z from 'zod'
import { dataSource } from './data-source.ts'
import { annotate, compiled, orBare } from './fields.ts'

/** Any list may be written as its one item. */
export const oneOrMore = <Item extends z.ZodType>(item: Item) =>
  z.array(item).min(1) as z.ZodType<z.output<Item>[], z.input<Item> | z.input<Item>[]>

function parseUrl(source: string, mayHaveQuery: boolean): string {
  const url = URL.canParse(source) ? new URL(source) : undefined
  if (!url || !/^https?:$/.test(url.protocol))
    throw new Error('expected a URL that starts with `http://` or `https://`')
  if (url.username || url.password)
    throw new Error('a URL cannot hold credentials; put them in a header, with `%ENVIRONMENT(NAME)%`')
  if (url.hash || (url.search && !mayHaveQuery))
    throw new Error(`an upstream URL cannot have a ${mayHaveQuery ? '' : 'query or '}fragment`)
  return source
}

// A mistaken URL may hold a password.
export const upstreamUrl = annotate(
  compiled((source) => parseUrl(source, false)),
  { secret: true },
)

/** One endpoint of a service, which may have a query. */
export const endpointUrl = annotate(
  compiled((source) => parseUrl(source, true)),
  { secret: true },
)

export const file = orBare(dataSource, 'filename', 'a file name')
