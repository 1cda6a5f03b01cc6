import { onNode, onWorkerd } from '../parity/kit/launchers.ts'
import { runScenario } from '../parity/kit/scenario.ts'

export const RUNTIMES = [
  ['Node', onNode],
  ['workerd', onWorkerd],
]

/** A test with the parity kit's tools, for behaviour that has no recording from Envoy. */
export const scenario = (launcher, steps) => () => runScenario(steps, launcher)
