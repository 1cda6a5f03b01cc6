import type { MiddlewareHandler } from 'hono'
import type * as z from 'zod'
import { briefly, message, type Plain, text } from '../config/fields.ts'
import { FILTERS } from '../filters/table.ts'

type Filters = typeof FILTERS
type ShortOptions<Key extends keyof Filters> = NonNullable<Filters[Key]['short']>['options']
export type FilterOptions<Key extends keyof Filters> = z.input<ShortOptions<Key>>

const filterFields = message(
  'ShortFilter',
  {
    name: text.optional().describe('What `disable` calls it; else its key.'),
    ...(Object.fromEntries(
      Object.entries(FILTERS).map(([key, { name, options, short }]) => [
        key,
        (short?.options ?? options).optional().describe(`The filter \`${name}\`.`),
      ]),
    ) as { [Key in keyof Filters]: z.ZodOptional<ShortOptions<Key>> }),
  },
  { exactlyOne: [Object.keys(FILTERS)] },
)
export const filter = briefly<MiddlewareHandler, typeof filterFields>(
  filterFields,
  (value) => (typeof value === 'function' ? { hono: { middleware: value } } : value),
  '',
)
export type ShortFilter = z.input<typeof filter>

export const overrides = message(
  'ShortOverrides',
  Object.fromEntries(
    Object.entries(FILTERS).flatMap(([key, { name, override }]) =>
      override ? [[key, override.options.optional().describe(`For \`${name}\`.`)]] : [],
    ),
  ) as { [Key in keyof Filters]: z.ZodOptional<NonNullable<Filters[Key]['override']>['options']> },
)

export const filterKey = (entry: Plain): keyof Filters =>
  Object.keys(FILTERS).find((key) => key in entry) as keyof Filters
export const filterName = (entry: Plain): string => String(entry.name ?? filterKey(entry))
