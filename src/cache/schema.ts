// How a config chooses a store.
import * as z from 'zod'
import { dataSource } from '../config/data-source.ts'
import { positiveDuration } from '../config/duration.ts'
import {
  briefly,
  enumeration,
  envoyType,
  flag,
  isPlain,
  message,
  orBare,
  type Plain,
  text,
  withType,
} from '../config/fields.ts'

const MEBIBYTE = 1024 * 1024
const count = z.int().min(1)

const memoryOptions = message('MemoryLimits', {
  max_cache_size_bytes: count.default(128 * MEBIBYTE).describe('The most that it holds, with its own overhead.'),
  max_individual_cache_entry_size_bytes: count.optional().describe('The largest body; else an eighth of that.'),
})

export const diskOptions = message(
  'FileSystemHttpCacheConfig',
  {
    cache_path: text.describe('The folder. Several processes may share it.'),
    create_cache_path: flag().describe('Makes the folder if it is missing. The short form always does.'),
    max_cache_size_bytes: count.optional().describe('The most that its files hold together; else no limit.'),
    max_individual_cache_entry_size_bytes: count.optional().describe('The largest body; else any that fits.'),
    max_cache_entry_count: count.default(1_000_000).describe('The most entries.'),
    evict_fraction: z.number().min(0).max(1).default(0).describe('How far below a limit to go once it is passed.'),
    max_eviction_period: positiveDuration
      .optional()
      .describe("How often to count the folder again, for other processes' files; else as it fills."),
  },
  { ignored: ['manager_config', 'cache_subdivisions', 'min_eviction_period'] },
)
export type DiskOptions = z.output<typeof diskOptions>

const redisOptions = message('RedisCacheConfig', {
  url: dataSource.describe('`redis://[user:password@]host[:port][/database]`, or `rediss://` for TLS.'),
  trusted_ca: dataSource.optional().describe("The CAs to trust for `rediss://`; else the runtime's."),
  key_prefix: z
    .string()
    .regex(/^[\w:.-]+$/, 'expected letters, digits and `_:.-`')
    .default('postern:')
    .describe('The start of every key. Gateways with the same one share entries.'),
  timeout: positiveDuration.prefault('1s').describe('How long to wait for Redis before going on without it.'),
  max_individual_cache_entry_size_bytes: count
    .max(256 * MEBIBYTE)
    .default(8 * MEBIBYTE)
    .describe('The largest body. Each hit holds its body in memory.'),
})
export type RedisOptions = z.output<typeof redisOptions>

export const STORE_TYPES = {
  memory: envoyType('extensions.http.cache.simple_http_cache.v3.SimpleHttpCacheConfig'),
  disk: envoyType('extensions.http.cache.file_system_http_cache.v3.FileSystemHttpCacheConfig'),
  redis: 'type.googleapis.com/postern.http.cache.redis.v1.RedisCacheConfig',
} as const

const simpleOptions = message('SimpleHttpCacheConfig', {
  postern: memoryOptions.prefault({}).describe('Its limits. Envoy has none.'),
})

export const storeOptions = z.discriminatedUnion('@type', [
  withType(STORE_TYPES.memory, simpleOptions),
  withType(STORE_TYPES.disk, diskOptions),
  withType(STORE_TYPES.redis, redisOptions),
])

export const storeField = storeOptions.prefault({ '@type': STORE_TYPES.memory }).describe('The store; else memory.')

export const edgeFields = {
  edge_store: enumeration(['AUTO', 'CACHE_API', 'KV', 'TIERED'])
    .default('AUTO')
    .describe('The store on Workers. `AUTO` is the Cache API for memory, and in front of KV for disk and Redis.'),
  kv_binding: text.default('POSTERN_CACHE').describe("The name of the Worker's KV binding."),
}

export type StoreConfig = z.output<z.ZodObject<typeof edgeFields>> & { store: z.output<typeof storeOptions> }

export const storeKind = ({ store }: Pick<StoreConfig, 'store'>): keyof typeof STORE_TYPES =>
  'cache_path' in store ? 'disk' : 'url' in store ? 'redis' : 'memory'

const redis = briefly<string, typeof redisOptions>(
  redisOptions,
  (value) => {
    const options = isPlain(value) ? value : { url: value }
    return typeof options.url === 'string' ? { ...options, url: { inline_string: options.url } } : options
  },
  'a URL',
)

export const shortStoreFields = {
  memory: memoryOptions.optional().describe('Stores in memory, which is the default, with these limits.'),
  disk: orBare(diskOptions, 'cache_path', 'a folder').optional().describe('Stores on disk.'),
  redis: redis.optional().describe('Stores in Redis.'),
}

export function expandShortStore({ memory, disk, redis, ...options }: Plain): Plain {
  const onDisk = disk && { '@type': STORE_TYPES.disk, create_cache_path: true, ...disk }
  const inRedis = redis && { '@type': STORE_TYPES.redis, ...redis }
  return { typed_config: onDisk ?? inRedis ?? { '@type': STORE_TYPES.memory, postern: memory }, ...options }
}
