// Users' own filters: on standard Requests and Responses, or as Hono middleware.
import type { MiddlewareHandler } from 'hono'
import { code, isFunction, message, struct } from '../../config/fields.ts'
import { filterDefinition } from '../../http/filter.ts'
import { adapt, type FetchFilter } from './adapt.ts'
import { fromMiddleware } from './hono.ts'

const options = struct
  .default({})
  .describe('Handed to the filter as `options`. A more specific level wins, key by key.')

export const fetchFilter = filterDefinition({
  name: 'postern.filters.http.fetch',
  type: 'type.googleapis.com/postern.filters.http.fetch.v1.Fetch',
  options: message('Fetch', {
    handler: code<FetchFilter>(isFunction, 'a function, which only a TypeScript config can hold').describe(
      'The filter.',
    ),
    options,
  }),
  override: {
    type: 'type.googleapis.com/postern.filters.http.fetch.v1.FetchPerRoute',
    options: message('FetchPerRoute', { options }),
  },
  upstream: true,
  create:
    (config, { name }) =>
    (overrides) =>
      adapt(name, config.handler, Object.assign({}, config.options, ...overrides.map((each) => each.options))),
})

export const honoFilter = filterDefinition({
  name: 'postern.filters.http.hono',
  type: 'type.googleapis.com/postern.filters.http.hono.v1.Hono',
  options: message('Hono', {
    middleware: code<MiddlewareHandler>(
      isFunction,
      'Hono middleware, which only a TypeScript config can hold',
    ).describe('The middleware.'),
  }),
  upstream: true,
  create({ middleware }, { name }) {
    const filter = adapt(name, fromMiddleware(middleware), {})
    return () => filter
  },
})
