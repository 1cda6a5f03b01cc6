import type * as z from 'zod'
import { envoyType, flag, list, message } from '../../config/fields.ts'
import { stringMatcher } from '../../config/matchers.ts'
import type { RequestContext } from '../../http/context.ts'
import { filterDefinition } from '../../http/filter.ts'
import { applyEdits, headerAddition } from '../../http/header-edits.ts'
import { editableHeaderName } from '../../http/header-schema.ts'
import type { HeaderList } from '../../http/headers.ts'

const mutation = message(
  'Mutation',
  {
    remove: editableHeaderName.optional().describe('Removes this header.'),
    append: headerAddition.optional().describe('Adds or replaces a header.'),
    remove_on_match: message('RemoveOnMatch', { key_matcher: stringMatcher.describe('The name, in lower case.') })
      .optional()
      .describe('Removes every header whose name matches.'),
  },
  { exactlyOne: [['remove', 'append', 'remove_on_match']] },
)

const mutations = message(
  'Mutations',
  {
    request_mutations: list(mutation).describe('Applied to the request, in order.'),
    response_mutations: list(mutation).describe('Applied to the response, in order.'),
  },
  { refused: ['query_parameter_mutations', 'request_trailers_mutations', 'response_trailers_mutations'] },
)
  .prefault({})
  .describe('The changes.')

function mutate(changes: z.output<typeof mutation>[], headers: HeaderList, context: RequestContext): void {
  for (const { remove, append, remove_on_match } of changes) {
    if (remove) headers.delete(remove)
    if (append) applyEdits({ remove: [], add: [append] }, headers, context)
    if (remove_on_match) headers.deleteWhere(remove_on_match.key_matcher)
  }
}

export const headerMutationFilter = filterDefinition({
  name: 'envoy.filters.http.header_mutation',
  type: envoyType('extensions.filters.http.header_mutation.v3.HeaderMutation'),
  options: message('HeaderMutation', {
    mutations,
    most_specific_header_mutations_wins: flag().describe("Applies a route's changes after its virtual host's."),
  }),
  override: {
    type: envoyType('extensions.filters.http.header_mutation.v3.HeaderMutationPerRoute'),
    options: message('HeaderMutationPerRoute', { mutations }),
  },
  upstream: true,
  create: (options) => (overrides) => {
    const levels = [options, ...(options.most_specific_header_mutations_wins ? overrides : overrides.toReversed())]
    const onRequest = levels.flatMap((level) => level.mutations.request_mutations)
    const onResponse = levels.flatMap((level) => level.mutations.response_mutations)
    return async function headerMutation(request, next) {
      mutate(onRequest, request.headers, request.context)
      const response = await next(request)
      request.context.response = response
      mutate(onResponse, response.headers, request.context)
      return response
    }
  },
})
