import { mkdtempSync } from 'node:fs'
import { join } from 'node:path'
import { diskCache, memoryCache } from '../test/parity/kit/config.ts'
import { folder } from './harness.ts'
import { race } from './race.ts'

await race('Memory hits', 1.2, { cached: true, filters: () => [memoryCache()] })
await race('Disk hits', 1, { cached: true, filters: () => [diskCache(mkdtempSync(join(folder, 'cache-')))] })
