import type { Mentioned } from '../config/canonical.ts'
import { dataSource, readSource, readVariable, type Sources } from '../config/data-source.ts'
import type { Path } from '../config/fields.ts'
import type { Problem } from '../config/problems.ts'
import { valueAt } from '../config/validate.ts'
import { MAX_DIRECT_BODY_BYTES } from '../routing/table-schema.ts'
import { variablesIn } from '../telemetry/format.ts'
import { messageOf } from '../telemetry/logger.ts'

/** Finds the files and variables that are named but not there. What `sources` cannot look up is let pass. */
export function sourceProblems(mentions: Mentioned[], sources: Partial<Sources>, canonical?: unknown): Problem[] {
  const lookups: Sources = { file: sources.file ?? (() => new Uint8Array()), variable: sources.variable ?? (() => '') }
  return mentions.flatMap(({ kind, value, path }): Problem[] => {
    try {
      const source = kind === 'data source' ? dataSource.safeParse(value).data : undefined
      if (source) checkSize(readSource(source, lookups), path, canonical)
      // Envoy would send `-` in place of a secret that is not set.
      if (kind === 'header format') for (const name of variablesIn(String(value))) readVariable(name, lookups)
      return []
    } catch (error) {
      return [{ severity: 'error', path, message: messageOf(error) }]
    }
  })
}

function checkSize({ length }: Uint8Array, path: Path, canonical: unknown): void {
  if (path.at(-2) !== 'direct_response') return
  const setting = 'max_direct_response_body_size_bytes'
  const limit = Number(
    valueAt(canonical, [...path.slice(0, path.indexOf('virtual_hosts')), setting]) ?? MAX_DIRECT_BODY_BYTES,
  )
  if (length > limit)
    throw new Error(`this body has ${length} bytes; raise the route table's \`${setting}\` from ${limit}`)
}
