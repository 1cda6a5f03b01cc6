import { race } from './race.ts'

await race('Plain proxying', 0.9)
