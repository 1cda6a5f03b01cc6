// A config in Envoy's form in; one that is known to be good, or every error, out.
import { type Bootstrap, bootstrap } from '../config/bootstrap.ts'
import type { Mentioned } from '../config/canonical.ts'
import type { Sources } from '../config/data-source.ts'
import type { Path, Plain } from '../config/fields.ts'
import { ConfigError, locateAll, type Origin, type Problem, quote, suggest } from '../config/problems.ts'
import { validate } from '../config/validate.ts'
import type { FilterDefinition } from '../http/filter.ts'
import { extensionsOf } from '../http/filter-schema.ts'
import { chainsOf, type ListenerConfig } from '../listener/schema.ts'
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
  /** The filters that it could name. */
  definitions: readonly FilterDefinition[]
  /** Whether the gateway holds its clients' sockets, as TCP, UDP and DNS need. */
  hasSockets: boolean
  /** Warnings and notices. */
  problems: Problem[]
  /** The config's references to files and variables, without those that this target never reads. */
  references: Mentioned[]
}

export const servesOne = (target: LoadOptions['target']): boolean => target === 'workers' || target === 'app'

const speaksHttp = (listener: ListenerConfig): boolean => chainsOf(listener).some(({ manager }) => manager)

export const isError = ({ severity }: Problem): boolean => severity === 'error'

export function loadFullForm(
  written: Plain,
  { origin = {}, target, listener, sources = {} }: LoadOptions,
  definitions: readonly FilterDefinition[],
): LoadedConfig {
  const { canonical, parsed, problems, mentions } = validate(bootstrap, written, extensionsOf(definitions), origin)
  const listeners = parsed?.static_resources.listeners ?? []
  const chosen = listeners.findIndex((each) => speaksHttp(each) && (listener === undefined || each.name === listener))
  const isRead = ({ path }: Mentioned): boolean =>
    !servesOne(target) || !(isKeyMaterial(path, target) || (path[1] === 'listeners' && path[2] !== chosen))
  const references = mentions.filter(isRead)
  const found = [
    ...problems,
    ...crossCheck(mentions, canonical, definitions),
    ...sourceProblems(references, sources, canonical),
  ]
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
      found.push(...review(references, parsed, target === 'workers', definitions))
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
    definitions,
    problems: located,
    references,
  }
}

/** Certificates and keys that the target has no use for: a listener's, and on Workers a cluster's and Redis's too. */
export function isKeyMaterial(path: Path, target: LoadOptions['target']): boolean {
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
