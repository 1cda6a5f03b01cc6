import { describe, expect, test } from 'vitest'
import { EDGE_LIMITS, withoutHost } from './edge-limits.ts'
import { onMiniflare, onWorkerd } from './kit/launchers.ts'
import { runScenario } from './kit/scenario.ts'
import { expectedOf, isTimed, SUITE_NAMES, scenariosOf, valuesOf } from './kit/suites.ts'

describe.for(SUITE_NAMES)('%s', async (suite) => {
  for (const [name, scenario] of await scenariosOf(suite)) {
    if (isTimed(suite, name)) continue
    const limits = typeof EDGE_LIMITS[suite] === 'string' ? EDGE_LIMITS[suite] : (EDGE_LIMITS[suite]?.[name] ?? {})
    if (typeof limits === 'string') {
      test.skip(`${name} (impossible: ${limits})`, () => {})
      continue
    }
    test(name, async () => {
      const expected = withoutHost(expectedOf(suite, name))
      const got = withoutHost(
        valuesOf(await runScenario(scenario, suite === 'cache' ? onMiniflare : onWorkerd, { isEdge: true })),
      )
      for (const check of Object.keys(limits)) {
        expect(got[check], `"${check}" is listed as impossible`).not.toEqual(expected[check])
        delete got[check]
        delete expected[check]
      }
      expect(got).toEqual(expected)
    })
  }
})
