import { describe, expect, test } from 'vitest'
import { onNode } from './kit/launchers.ts'
import { runScenario } from './kit/scenario.ts'
import { expectedOf, isTimed, SUITE_NAMES, scenariosOf, valuesOf } from './kit/suites.ts'

describe.for(SUITE_NAMES)('%s', async (suite) => {
  for (const [name, scenario] of await scenariosOf(suite)) {
    if (isTimed(suite, name)) continue
    test(name, async () => {
      const expected = expectedOf(suite, name)
      expect(expected, 'record this scenario with `npm run record`').not.toEqual({})
      expect(valuesOf(await runScenario(scenario, onNode))).toEqual(expected)
    })
  }
})
