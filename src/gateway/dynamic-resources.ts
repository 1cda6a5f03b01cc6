// Envoy's file-based LDS and CDS. Their resources join the static ones, and are then checked like them.
import { dynamicResources } from '../config/bootstrap.ts'
import type { ConfigDocument } from '../config/document.ts'
import { envoyType, isPlain, type Path, type Plain } from '../config/fields.ts'
import { ConfigError, locateAll, type Position } from '../config/problems.ts'
import { checked, partOf } from '../config/side-file.ts'
import { messageOf } from '../telemetry/logger.ts'
import { resourceList } from '../upstream/resource-file.ts'

const KINDS = [
  { field: 'listeners', source: 'lds_config', type: envoyType('config.listener.v3.Listener') },
  { field: 'clusters', source: 'cds_config', type: envoyType('config.cluster.v3.Cluster') },
] as const

/** Gives a document without `dynamic_resources`. `read` gives each file's document. */
export function withDynamicResources(
  document: ConfigDocument,
  read: (path: string) => ConfigDocument,
  report: (line: string) => void,
): ConfigDocument {
  if (!isPlain(document.value)) return document
  const {
    dynamic_resources,
    dynamicResources: dynamic = dynamic_resources,
    static_resources,
    staticResources: listed = static_resources,
    ...rest
  } = document.value
  if (!dynamic) return document
  const log = (_: unknown, line: string): void => report(line)
  const files = checked(dynamicResources, partOf(document, ['dynamic_resources'], dynamic), log).parsed
  const merged: Plain = isPlain(listed) ? { ...listed } : {}
  const added = new Map<unknown, { first: number; from: ConfigDocument }>()
  for (const { field, source, type } of KINDS) {
    const path = files[source]
    if (!path) continue
    const from = readOrLocate(path, read, document, ['dynamic_resources', source])
    const own = [merged[field] ?? []].flat()
    merged[field] = [
      ...own,
      ...checked(resourceList(type), from, log).parsed.resources.map(({ '@type': _, ...fields }) => fields),
    ]
    added.set(field, { first: own.length, from })
  }

  function locate(path: Path): Position | undefined {
    const [top, field, index, ...inside] = path
    const { first = Infinity, from } = (top === 'static_resources' && added.get(field)) || {}
    if (!from || !(Number(index) >= first)) return document.locate?.(path)
    const there = ['resources', Number(index) - first, ...inside]
    return { ...from.locate?.(there), elsewhere: { file: from.file, path: there } }
  }
  return { value: { ...rest, static_resources: merged }, file: document.file, locate }
}

function readOrLocate(
  file: string,
  read: (path: string) => ConfigDocument,
  origin: ConfigDocument,
  path: Path,
): ConfigDocument {
  try {
    return read(file)
  } catch (error) {
    if (error instanceof ConfigError) throw error
    throw new ConfigError(locateAll([{ severity: 'error', path, message: messageOf(error) }], origin))
  }
}
