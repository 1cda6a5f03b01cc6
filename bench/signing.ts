import { signing } from '../test/parity/kit/config.ts'
import { race } from './race.ts'

await race('SigV4', 0.8, { filters: () => [signing()] })
