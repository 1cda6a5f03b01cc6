#!/usr/bin/env node
import { keepHeapSmall } from './platform/node/heap.ts'

keepHeapSmall()
const { main } = await import('./cli/main.ts')

// Whoever reads our output may go first, as `head` does.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {})

const code = await main(process.argv.slice(2))
// A TypeScript config may have started timers of its own, so this does not wait for the event loop to empty.
process.stdout.write('', () => process.stderr.write('', () => process.exit(code)))
