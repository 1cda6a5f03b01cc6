// Asks real Envoy what each check gives: `npm run record [SUITE...]`.
import { writeFileSync } from 'node:fs'
import { findEnvoy } from '../../scripts/envoy.ts'
import { onEnvoy } from './kit/launchers.ts'
import { runScenario } from './kit/scenario.ts'
import { recordingOf, SUITE_NAMES, scenariosOf } from './kit/suites.ts'

const launcher = onEnvoy(findEnvoy(), '--file-flush-interval-msec', '10')
const named = process.argv.slice(2)

for (const suite of named.length > 0 ? named : SUITE_NAMES) {
  const rows = []
  try {
    for (const [scenario, run] of await scenariosOf(suite)) {
      const results = await runScenario(run, launcher, { isEnvoy: true }).catch((error) => {
        throw new Error(`${suite} / ${scenario}: ${error.message}`)
      })
      for (const [check, { value, wanted }] of Object.entries(results))
        rows.push({ scenario, check, envoy: value, wanted })
    }
    writeFileSync(recordingOf(suite), rows.map((row) => `${JSON.stringify(row)}\n`).join(''))
    console.log(`${suite}: ${rows.length} checks`)
  } catch (error) {
    console.error(error.message)
    process.exitCode = 1
  }
}
