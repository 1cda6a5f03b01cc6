import * as z from 'zod'
import { envoyType, message, positive } from '../../config/fields.ts'
import { tooLarge, wholeRequestBody } from '../../http/buffer.ts'
import { filterDefinition } from '../../http/filter.ts'
import { localReply } from '../../http/local-reply.ts'

const options = message('Buffer', {
  max_request_bytes: positive.describe('The largest body. A larger one gets a 413.'),
})

const override = message(
  'BufferPerRoute',
  {
    disabled: z.literal(true).optional().describe('Buffers nothing here.'),
    buffer: options.optional().describe('Another limit.'),
  },
  { exactlyOne: [['disabled', 'buffer']] },
)

export const bufferFilter = filterDefinition({
  name: 'envoy.filters.http.buffer',
  type: envoyType('extensions.filters.http.buffer.v3.Buffer'),
  options,
  override: { type: envoyType('extensions.filters.http.buffer.v3.BufferPerRoute'), options: override },
  create: (common) => (overrides) => {
    const own = overrides.at(-1)
    const limit = (own?.buffer ?? common).max_request_bytes
    if (own?.disabled) return undefined
    return async function buffer(request, next) {
      if (!request.body) return next(request)
      const bytes = await wholeRequestBody(request, limit)
      if (!bytes) return localReply(request.context, tooLarge(request, "the buffer filter's max_request_bytes", limit))
      if (!request.headers.has('content-length')) request.headers.setOwn('content-length', String(bytes.length))
      return next(request)
    }
  },
})
