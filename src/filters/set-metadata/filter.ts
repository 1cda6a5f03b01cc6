import { envoyType, flag, isPlain, list, message, type Plain, struct, text } from '../../config/fields.ts'
import { filterDefinition } from '../../http/filter.ts'

const entry = message(
  'MetadataEntry',
  {
    metadata_namespace: text.describe('The namespace.'),
    value: struct.default({}).describe('Its keys and values.'),
    allow_overwrite: flag().describe('Merges into a namespace that is already set. Otherwise that is left alone.'),
  },
  { refused: ['typed_value'] },
)

/** As protobuf merges a Struct: maps by key, lists end to end, and all else replaced. */
function merge(old: unknown, added: unknown): unknown {
  if (Array.isArray(old) && Array.isArray(added)) return [...old, ...added]
  if (!isPlain(old) || !isPlain(added)) return added
  return { ...old, ...Object.fromEntries(Object.entries(added).map(([key, value]) => [key, merge(old[key], value)])) }
}

export const setMetadataFilter = filterDefinition({
  name: 'envoy.filters.http.set_metadata',
  type: envoyType('extensions.filters.http.set_metadata.v3.Config'),
  options: message('SetMetadata', {
    metadata: list(entry).describe('What to set on each request.'),
    metadata_namespace: text.optional().describe('The older spelling, for one namespace.'),
    value: struct.default({}).describe('Its keys and values.'),
  }),
  create({ metadata, metadata_namespace, value }, { stats }) {
    const entries = metadata_namespace ? [{ metadata_namespace, value, allow_overwrite: true }, ...metadata] : metadata
    const { overwrite_denied } = stats.child('set_metadata').counters('overwrite_denied')
    return () =>
      function setMetadata(request, next) {
        const held = request.context.metadata
        for (const { metadata_namespace: namespace, value, allow_overwrite } of entries) {
          if (held[namespace] && !allow_overwrite) overwrite_denied.value++
          // A copy, because later filters may change it.
          else held[namespace] = merge(held[namespace], structuredClone(value)) as Plain
        }
        return next(request)
      }
  },
})
