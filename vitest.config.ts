import { cloudflareTest } from '@cloudflare/vitest-plugin'
import { defineConfig } from 'vitest/config'

// Nothing that the tests start may call out.
Object.assign(process.env, { CLOUDFLARE_CF_FETCH_ENABLED: 'false', WRANGLER_SEND_METRICS: 'false' })

// The tests start the gateway hundreds of times.
process.env.NODE_COMPILE_CACHE ??= new URL('.cache/compiled', import.meta.url).pathname

const entry = (file: string) => ({ postern: new URL(`src/${file}`, import.meta.url).pathname })

export default defineConfig({
  test: {
    // Most tests wait for other processes, so more workers than cores pay off.
    maxWorkers: 4,
    testTimeout: 60_000,
    hookTimeout: 120_000,
    projects: [
      {
        extends: true,
        test: {
          name: 'node',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{interop,edge}/**'],
          alias: entry('index.ts'),
        },
      },
      {
        extends: true,
        plugins: [cloudflareTest({ miniflare: { compatibilityDate: '2026-12-01', kvNamespaces: ['POSTERN_CACHE'] } })],
        test: { name: 'workerd', include: ['test/{library,edge}/*.test.ts'], alias: entry('worker.ts') },
      },
      { extends: true, test: { name: 'interop', include: ['test/interop/*.test.ts'], testTimeout: 600_000 } },
    ],
  },
})
