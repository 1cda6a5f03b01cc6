import { readdirSync, readFileSync } from 'node:fs'

export const SUITE_NAMES = readdirSync(new URL('../suites/', import.meta.url)).map((file) => file.replace(/\.ts$/, ''))

export const recordingOf = (suite) => new URL(`../envoy/${suite}.jsonl`, import.meta.url)

export const scenariosOf = async (suite) => Object.entries((await import(`../suites/${suite}.ts`)).default)

/** What each check of a scenario must give: Envoy's answer, unless Postern has to do better. */
export function expectedOf(suite, name) {
  const rows = readFileSync(recordingOf(suite), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  return Object.fromEntries(
    rows.filter(({ scenario }) => scenario === name).map(({ check, envoy, wanted = envoy }) => [check, wanted]),
  )
}

export const valuesOf = (results) =>
  Object.fromEntries(Object.entries(results).map(([check, { value }]) => [check, value]))

/** Scenarios that measure time, and so are left to the interop suite. */
export const isTimed = (suite, name) => suite === 'bodies' && name === 'bandwidth limit'
