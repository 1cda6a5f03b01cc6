// Any body, cut into any chunks, comes out the same. A bucket keeps to its rate.
import zlib from 'node:zlib'
import * as fc from 'fast-check'
import { expect, onTestFinished, test, vi } from 'vitest'
import { Bucket } from '../../src/filters/bandwidth-limit/bucket.ts'
import { createPaceStats, Paced } from '../../src/filters/bandwidth-limit/paced.ts'
import { Spool } from '../../src/filters/file-system-buffer/spool.ts'
import { ChunkQueue } from '../../src/http/chunk-queue.ts'
import { HeaderList } from '../../src/http/headers.ts'
import { createInflater } from '../../src/platform/common/inflate.ts'
import { framesIn } from '../../src/platform/common/zstd-frames.ts'
import { createSpillFile } from '../../src/platform/node/spill-file.ts'
import { inflateFrameInScript } from '../../src/platform/node/zstd-in-script.ts'
import { Scope } from '../../src/telemetry/stats.ts'
import { noise } from '../parity/kit/views.ts'

const RUNS = { seed: 9, numRuns: 60 }
const NOISE = noise(300_000)

const body = fc
  .array(fc.tuple(fc.nat(90_000), fc.boolean()), { maxLength: 3 })
  .map((runs) =>
    Buffer.concat(
      runs.map(([length, isNoise]) => (isNoise ? NOISE.subarray(length, 2 * length) : Buffer.alloc(length, 'ab'))),
    ),
  )
const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 70_000 })), { maxLength: 30 })

async function* inChunks(bytes, sizes) {
  let at = 0
  for (const size of [...sizes, bytes.length]) {
    if (at < bytes.length) yield bytes.subarray(at, at + size)
    at += size
  }
}

const joined = async (chunks) => Buffer.concat(await Array.fromAsync(chunks))
const native = (codec) => createInflater({ codec, chunkSize: 4096, maxWindowBytes: 1 << 23 }).stream
const zstd = (bytes) => zlib.zstdCompressSync(bytes, { params: { [zlib.constants.ZSTD_c_checksumFlag]: 1 } })

async function* inScript(input) {
  for await (const frame of framesIn(input, 1 << 23)) yield* inflateFrameInScript(frame)
}

const CODECS = [
  ['gzip', zlib.gzipSync, native('gzip')],
  [
    'brotli',
    (bytes) => zlib.brotliCompressSync(bytes, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 3 } }),
    native('brotli'),
  ],
  ['zstd', zstd, native('zstd')],
  ['zstd, as on Node 20', zstd, inScript],
]

test.for(CODECS)('%s gives back any body, in any chunks', ([name, compress, inflate]) =>
  fc.assert(
    fc.asyncProperty(
      fc.array(body, { minLength: 1, maxLength: name === 'brotli' ? 1 : 3 }),
      cuts,
      async (members, sizes) => {
        const packed = Buffer.concat(members.map((member) => compress(member)))
        expect((await joined(inflate(inChunks(packed, sizes)))).equals(Buffer.concat(members))).toBe(true)
      },
    ),
    RUNS,
  ),
)

test.for(CODECS)('%s takes no cut, longer or altered body for another', ([name, compress, inflate]) =>
  fc.assert(
    fc.asyncProperty(body, cuts, fc.nat(), async (plain, sizes, where) => {
      const packed = compress(plain)
      const outcomeOf = (bytes) => joined(inflate(inChunks(bytes, sizes))).catch(() => 'refused')
      if (packed.length > 1)
        expect(await outcomeOf(packed.subarray(0, 1 + (where % (packed.length - 1))))).toBe('refused')
      expect(await outcomeOf(Buffer.concat([packed, Buffer.from([where % 2, 2, 3, 4, 5])]))).toBe('refused')
      packed[where % packed.length] ^= 4
      const altered = await outcomeOf(packed)
      // Brotli has no checksum.
      expect(name === 'brotli' || altered === 'refused' || altered.equals(plain)).toBe(true)
    }),
    RUNS,
  ),
)

test('a spool gives back any body and its trailers, at any limits, and keeps its file within them', () => {
  const size = fc.oneof(fc.integer({ min: 500, max: 3000 }), fc.integer({ min: 500, max: 200_000 }))
  const limits = fc.record({ memory: size, storage: fc.oneof(size, fc.constant(0)), watermark: fc.nat(50_000) })
  return fc.assert(
    fc.asyncProperty(body, cuts, limits, fc.boolean(), async (plain, sizes, limits, holdsAll) => {
      const source = new ChunkQueue({ resume() {}, release() {} })
      for await (const chunk of inChunks(plain, sizes)) source.push(chunk)
      source.end(new HeaderList(['x-sum', '1']))
      const real = createSpillFile(undefined)
      let largest = 0
      function write(chunks, position) {
        largest = Math.max(largest, position + Buffer.concat(chunks).length)
        return real.write(chunks, position)
      }
      const full = new Error('full')
      const spool = new Spool(source, {
        limits,
        file: { ...real, write },
        whenFull: holdsAll ? () => full : undefined,
        whenDiskFails: (error) => error,
      })
      const isRefused = holdsAll && plain.length > limits.memory + limits.storage
      if (holdsAll) expect(await spool.filled).toBe(isRefused ? full : undefined)
      if (!isRefused) expect([(await joined(spool)).equals(plain), spool.trailers.flat]).toEqual([true, ['x-sum', '1']])
      expect(largest).toBeLessThanOrEqual(plain.length > limits.memory ? limits.storage : 0)
    }),
    RUNS,
  )
})

test('a bucket never lets through more than its rate and one second, over any stretch of time', () => {
  const asks = fc.array(fc.tuple(fc.nat(1500), fc.integer({ min: 1, max: 100_000 })), { maxLength: 60 })
  fc.assert(
    fc.property(
      fc.integer({ min: 1024, max: 500_000 }),
      fc.integer({ min: 20, max: 1000 }),
      asks,
      (rate, interval, asks) => {
        const bucket = new Bucket(rate, interval)
        let now = 1e12
        const sent = asks.map(([pause, wanted]) => {
          now += pause % 3 ? pause % 20 : pause
          const { bytes, waitMs } = bucket.book(wanted, now)
          return { bytes, at: now + waitMs }
        })
        for (const [i, first] of sent.entries()) {
          let total = 0
          for (const { bytes, at } of sent.slice(i)) {
            total += bytes
            // The slack is for rounding.
            expect(total).toBeLessThanOrEqual((rate * (at - first.at + 1001)) / 1000)
          }
        }
      },
    ),
    { ...RUNS, numRuns: 200 },
  )
})

test('ten downloads that share a bucket keep to its limit together, and none starves', () => {
  const bucket = new Bucket(100_000, 50)
  const streams = Array.from({ length: 10 }, () => ({ at: 0, bytes: 0 }))
  for (let next = streams[0]; next.at < 11_000; next = streams.reduce((a, b) => (b.at < a.at ? b : a))) {
    const { bytes, waitMs } = bucket.book(65_536, next.at)
    next.at += Math.ceil(waitMs)
    if (next.at > 1000 && next.at <= 11_000) next.bytes += bytes
  }
  for (const { bytes } of streams) expect(Math.abs(bytes - 100_000)).toBeLessThan(2000)
})

test('turns that were given up do not hold up the next stream', () => {
  const bucket = new Bucket(8192, 50)
  bucket.book(8192, 0)
  for (const { turn } of Array.from({ length: 400 }, () => bucket.book(65_536, 0))) bucket.cancel(turn)
  expect(bucket.book(5, 0).waitMs).toBeLessThan(1)
})

test('a source of small chunks gets the same share as one of large chunks', async () => {
  vi.useFakeTimers()
  onTestFinished(() => vi.useRealTimers())
  const bucket = new Bucket(200_000, 50)
  bucket.book(200_000, Date.now())
  const received = [0, 0]
  const bodies = [100, 65_536].map((size) => {
    const source = new ChunkQueue({ resume() {}, release() {} })
    for (let sent = 0; sent < 600_000; sent += size) source.push(Buffer.alloc(size))
    return new Paced(
      source,
      { book: (wanted) => bucket.book(wanted, Date.now()), cancel() {} },
      createPaceStats(new Scope(), 'response'),
      Date.now,
    )
  })
  for (const [i, body] of bodies.entries()) {
    body.watch({
      progress: (bytes) => {
        received[i] += bytes
      },
    })
    joined(body).catch(() => {})
  }
  await vi.advanceTimersByTimeAsync(3000)
  for (const body of bodies) body.abort(new Error('enough'))
  for (const bytes of received) expect(Math.abs(bytes - 300_000)).toBeLessThan(30_000)
})
