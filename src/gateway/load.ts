// A config in either form in; one that is known to be good, or every error, out.
import { type Bootstrap, bootstrap } from '../config/bootstrap.ts'
import type { Mentioned } from '../config/canonical.ts'
import type { Sources } from '../config/data-source.ts'
import { isPlain, type Path, type Plain } from '../config/fields.ts'
import { ConfigError, locateAll, type Origin, type Problem, quote, suggest } from '../config/problems.ts'
import { validate } from '../config/validate.ts'
import { DEFINITIONS } from '../filters/table.ts'
import { extensionsOf } from '../http/filter-schema.ts'
import { chainsOf, type ListenerConfig } from '../listener/schema.ts'
import { expand } from '../short-form/expand.ts'
import { isShortForm, shortConfig } from '../short-form/schema.ts'
import { shadowedRoutes } from '../short-form/shadowing.ts'
import { crossCheck } from './cross-check.ts'
import { reviewFilters, reviewGrpcServices } from './part-review.ts'
import { reviewSocketListeners } from './socket-review.ts'
import { sourceProblems } from './source-check.ts'
import { reviewForApp, reviewForEdge, reviewForNode } from './target-review.ts'

export interface LoadOptions {
  /** Who accepts the connections: we do, Cloudflare does, or whatever serves a Hono app on Node does. `any` only reads. */
  target: 'node' | 'workers' | 'app' | 'any'
  origin?: Origin
  /** For `workers` and `app`, which serve one listener. */
  listener?: string | undefined
  /** What can be checked now. */
  sources?: Partial<Sources>
}

export interface LoadedConfig {
  bootstrap: Bootstrap
  /** The full form as written, in one spelling. */
  canonical: Plain
  served: ListenerConfig[]
  /** Whether the gateway holds its clients' sockets, as TCP, UDP and DNS need. */
  hasSockets: boolean
  /** Warnings and notices. */
  problems: Problem[]
  /** The config's references to files and variables, without those that this target never reads. */
  references: Mentioned[]
}

export const EXTENSIONS = extensionsOf(DEFINITIONS)

const servesOne = (target: LoadOptions['target']): boolean => target === 'workers' || target === 'app'

const speaksHttp = (listener: ListenerConfig): boolean => chainsOf(listener).some(({ manager }) => manager)

const isError = ({ severity }: Problem): boolean => severity === 'error'

export function loadConfig(written: unknown, options: LoadOptions): LoadedConfig {
  const { origin = {}, target, sources = {} } = options
  if (!isPlain(written))
    throw ConfigError.of(`expected a map with \`routes\` or \`static_resources\`, found ${quote(written)}`, origin)
  if (!isShortForm(written)) return loadFullForm(written, options)

  const { canonical, problems, mentions } = validate(shortConfig, written, EXTENSIONS, origin)
  const references = mentions.filter(({ path }) => !servesOne(target) || !isKeyMaterial(path, target))
  // A route with a misspelt field would seem to match more than it does.
  const shadowed = problems.some(isError) ? [] : shadowedRoutes(canonical)
  const found = locateAll([...problems, ...shadowed, ...sourceProblems(references, sources)], origin)
  if (found.some(isError)) throw new ConfigError(found)
  // What the second pass finds has no place in the file, so it is given without a path.
  const unplaced = (problem: Problem): Problem => ({ ...problem, path: [] })
  try {
    const loaded = loadFullForm(expand(canonical as never), { ...options, origin: { file: origin.file } })
    const isNew = ({ message }: Problem): boolean => !found.some((each) => each.message === message)
    return { ...loaded, problems: [...found, ...loaded.problems.filter(isNew).map(unplaced)] }
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError([...found, ...error.problems.map(unplaced)]) : error
  }
}

function loadFullForm(written: Plain, { origin = {}, target, listener, sources = {} }: LoadOptions): LoadedConfig {
  const { canonical, parsed, problems, mentions } = validate(bootstrap, written, EXTENSIONS, origin)
  const listeners = parsed?.static_resources.listeners ?? []
  const chosen = listeners.findIndex((each) => speaksHttp(each) && (listener === undefined || each.name === listener))
  const isRead = ({ path }: Mentioned): boolean =>
    !servesOne(target) || !(isKeyMaterial(path, target) || (path[1] === 'listeners' && path[2] !== chosen))
  const references = mentions.filter(isRead)
  const found = [...problems, ...crossCheck(mentions, canonical), ...sourceProblems(references, sources, canonical)]
  if (parsed?.dynamic_resources)
    found.push({
      severity: 'error',
      path: ['dynamic_resources'],
      message: 'only the `postern` command reads these files, and for the edge only from YAML or JSON',
    })
  if (parsed && target === 'node')
    found.push(...reviewForNode(parsed), ...reviewSocketListeners(parsed, references, canonical))
  if (parsed && target !== 'any')
    for (const review of [reviewGrpcServices, reviewFilters])
      found.push(...review(references, parsed, target === 'workers'))
  if (parsed && servesOne(target)) {
    const names = listeners.filter(speaksHttp).map(({ name }) => name)
    const missing =
      listener === undefined
        ? 'the config has no HTTP listener; TCP, UDP and DNS need the `postern` command on Node'
        : `there is no HTTP listener ${quote(listener)}${suggest(listener, names)}`
    if (!listeners[chosen]) found.push({ severity: 'error', path: [], message: missing })
    else found.push(...(target === 'workers' ? reviewForEdge : reviewForApp)(parsed, chosen, canonical))
  }
  const located = locateAll(found, origin)
  if (!parsed || located.some(isError)) throw new ConfigError(located)
  const served = servesOne(target) ? listeners.slice(chosen, chosen + 1) : listeners
  return {
    bootstrap: parsed,
    canonical: canonical as Plain,
    served,
    hasSockets: !servesOne(target),
    problems: located,
    references,
  }
}

/** Certificates and keys that the target has no use for: a listener's, and on Workers a cluster's and Redis's too. */
function isKeyMaterial(path: Path, target: LoadOptions['target']): boolean {
  if (path[0] === 'tls' || path[0] === 'tcp' || (path[1] === 'listeners' && path.includes('transport_socket')))
    return true
  return (
    target === 'workers' &&
    ['transport_socket', 'ca', 'url', 'trusted_ca', 'web_identity_token_data_source'].some((field) =>
      path.includes(field),
    )
  )
}

/** Throws if a file or variable that the config needs is missing. */
export function checkSources({ references, canonical }: LoadedConfig, sources: Sources): void {
  const problems = sourceProblems(references, sources, canonical)
  if (problems.length > 0) throw new ConfigError(problems)
}
