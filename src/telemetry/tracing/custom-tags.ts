import * as z from 'zod'
import { message, text } from '../../config/fields.ts'
import { type Metadata, metadataValue } from '../../config/matchers.ts'
import { fromByteString } from '../../http/byte-string.ts'
import type { RequestContext } from '../../http/context.ts'
import { headerName } from '../../http/header-schema.ts'
import { requestHeader } from '../../http/message.ts'
import { format, render } from '../format.ts'

const METADATA_KINDS: Record<string, (context: RequestContext) => Metadata | undefined> = {
  request: (context) => context.metadata,
  route: (context) => context.route?.metadata,
  cluster: (context) => context.cluster?.metadata,
  host: (context) => context.host?.metadata,
}

const default_value = z.string().default('').describe('For when there is none.')

const kind = message(
  'MetadataKind',
  Object.fromEntries(
    Object.keys(METADATA_KINDS).map((name) => [name, z.object({}).optional().describe(`The ${name}'s.`)]),
  ),
  { exactlyOne: [Object.keys(METADATA_KINDS)] },
)

const metadataTag = message('MetadataTag', {
  kind: kind.describe('Whose metadata.'),
  metadata_key: z
    .object({ key: text, path: z.array(z.object({ key: text })).min(1) })
    .describe('The namespace, and the keys in it.'),
  default_value,
})

function metadataText(
  { kind, metadata_key: { key, path }, default_value }: z.output<typeof metadataTag>,
  context: RequestContext,
): string {
  const metadata = METADATA_KINDS[Object.keys(kind)[0] as string]?.(context)
  const value = metadataValue(metadata, [key, ...path.map((step) => step.key)]) ?? default_value
  return typeof value === 'string' ? value : JSON.stringify(value)
}

export const customTag = message(
  'CustomTag',
  {
    tag: text.describe("The attribute's name."),
    literal: z.object({ value: text }).optional().describe('A fixed value.'),
    environment: message('EnvironmentTag', { name: text.describe('The variable.'), default_value })
      .optional()
      .describe('A variable.'),
    request_header: message('HeaderTag', { name: headerName.describe('The header.'), default_value })
      .optional()
      .describe('A header.'),
    metadata: metadataTag.optional().describe('Metadata.'),
    value: format.optional().describe('A format.'),
  },
  { exactlyOne: [['literal', 'environment', 'request_header', 'metadata', 'value']] },
).transform(({ tag, literal, environment, request_header, metadata, value }) => ({
  tag,
  valueFor(context: RequestContext): string {
    if (environment) return context.platform.sources.variable(environment.name) ?? environment.default_value
    if (request_header)
      return fromByteString(requestHeader(context.request, request_header.name) ?? '') || request_header.default_value
    if (metadata) return metadataText(metadata, context)
    return value ? fromByteString(render(value, context)) : (literal?.value ?? '')
  },
}))
