// A config in either form in; one that is known to be good, or every error, out.
import { isPlain } from '../config/fields.ts'
import { ConfigError, locateAll, type Problem, quote } from '../config/problems.ts'
import { validate } from '../config/validate.ts'
import { DEFINITIONS } from '../filters/table.ts'
import { extensionsOf } from '../http/filter-schema.ts'
import { expand } from '../short-form/expand.ts'
import { isShortForm, shortConfig } from '../short-form/schema.ts'
import { shadowedRoutes } from '../short-form/shadowing.ts'
import {
  isError,
  isKeyMaterial,
  type LoadedConfig,
  type LoadOptions,
  loadFullForm,
  servesOne,
} from './load-full-form.ts'
import { sourceProblems } from './source-check.ts'

export const EXTENSIONS = extensionsOf(DEFINITIONS)

export function loadConfig(written: unknown, options: LoadOptions): LoadedConfig {
  const { origin = {}, target, sources = {} } = options
  if (!isPlain(written))
    throw ConfigError.of(`expected a map with \`routes\` or \`static_resources\`, found ${quote(written)}`, origin)
  if (!isShortForm(written)) return loadFullForm(written, options, DEFINITIONS)

  const { canonical, problems, mentions } = validate(shortConfig, written, EXTENSIONS, origin)
  const references = mentions.filter(({ path }) => !servesOne(target) || !isKeyMaterial(path, target))
  // A route with a misspelt field would seem to match more than it does.
  const shadowed = problems.some(isError) ? [] : shadowedRoutes(canonical)
  const found = locateAll([...problems, ...shadowed, ...sourceProblems(references, sources)], origin)
  if (found.some(isError)) throw new ConfigError(found)
  // What the second pass finds has no place in the file, so it is given without a path.
  const unplaced = (problem: Problem): Problem => ({ ...problem, path: [] })
  try {
    const loaded = loadFullForm(expand(canonical as never), { ...options, origin: { file: origin.file } }, DEFINITIONS)
    const isNew = ({ message }: Problem): boolean => !found.some((each) => each.message === message)
    return { ...loaded, problems: [...found, ...loaded.problems.filter(isNew).map(unplaced)] }
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError([...found, ...error.problems.map(unplaced)]) : error
  }
}
