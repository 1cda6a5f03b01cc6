// Files from the real compressors, and the parity scenario that is timed.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { decompressor } from '../parity/kit/config.ts'
import { onNode } from '../parity/kit/launchers.ts'
import { runScenario } from '../parity/kit/scenario.ts'
import { expectedOf, valuesOf } from '../parity/kit/suites.ts'
import { noise } from '../parity/kit/views.ts'
import bodies from '../parity/suites/bodies.ts'
import { folderWith } from '../support/postern.ts'
import { RUNTIMES, scenario } from '../support/runtimes.ts'

const TEXT = Buffer.from(noise(400_000).toString('hex'))
const made = (input, program, ...args) => execFileSync(program, ['-c', ...args], { input, maxBuffer: 1 << 24 })
const SKIPPABLE_FRAME = Buffer.from('502a4d1802000000abcd', 'hex')

test.for(RUNTIMES)('gzip, brotli and zstd files decode on %s, with several members or frames', ([, launcher]) =>
  scenario(launcher, async (t) => {
    const gateway = await t.http({ filters: ['gzip', 'brotli', 'zstd'].map((codec) => decompressor(codec)) })
    const twice = Buffer.concat([TEXT, TEXT])
    for (const [coding, ...parts] of [
      ['gzip', made(TEXT, 'gzip', '-1'), made('', 'gzip'), made(TEXT, 'gzip', '-9')],
      ['br', made(twice, 'brotli', '-q', '9')],
      ['zstd', made(TEXT, 'zstd', '-19'), SKIPPABLE_FRAME, made('', 'zstd'), made(TEXT, 'zstd', '--no-check')],
      ['zstd, gzip', made(made(twice, 'zstd'), 'gzip')],
    ]) {
      const { status, upstream } = await gateway.send('POST /', { 'content-encoding': coding }, Buffer.concat(parts))
      expect([coding, status, upstream[0]?.body.equals(twice)]).toEqual([coding, 200, true])
    }
    expect((await gateway.send('POST /', { 'content-encoding': 'zstd' }, made(TEXT, 'zstd', '--long=27'))).status).toBe(
      400,
    )
  })(),
)

test(
  'zstd with a trained dictionary',
  scenario(onNode, async (t) => {
    const samples = Array.from({ length: 200 }, (_, i) => [
      `${i}.json`,
      JSON.stringify({ id: i, kind: 'a sample record', hash: String(TEXT.subarray(i, i + 30)) }),
    ])
    const [folder, filename] = [folderWith(Object.fromEntries(samples)), join(t.folder, 'dictionary')]
    execFileSync('zstd', ['-q', '--train', '-r', folder, '--maxdict=2000', '-o', filename], { stdio: 'ignore' })
    const post = async (options) =>
      (await t.http({ filters: [decompressor('zstd', options)] })).send(
        'POST /',
        { 'content-encoding': 'zstd' },
        made(samples[0][1], 'zstd', '-D', filename),
      )
    expect(String((await post({ dictionaries: [{ filename }] })).upstream[0].body)).toBe(samples[0][1])
    expect((await post()).status).toBe(400)
  }),
)

test.for(RUNTIMES)('the bandwidth limit on %s is as in Envoy', async ([runtime, launcher]) => {
  const [got, expected] = [
    valuesOf(await runScenario(bodies['bandwidth limit'], launcher, { isEdge: runtime !== 'Node' })),
    expectedOf('bodies', 'bandwidth limit'),
  ]
  expect(got).toEqual(runtime === 'Node' ? expected : { ...expected, trailers: [] })
})
