import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import type * as z from 'zod'
import { type DataSource, readText } from '../../config/data-source.ts'
import { type ConfigDocument, readDocument } from '../../config/document.ts'
import type { Plain } from '../../config/fields.ts'
import { isIp, isLoopback } from '../../config/hosts.ts'
import { MAX_FILE_BYTES } from '../../config/limits.ts'
import { quote } from '../../config/problems.ts'
import { checked } from '../../config/side-file.ts'
import { EXTENSIONS } from '../../gateway/load.ts'
import { readLimited } from '../../platform/node/files.ts'
import { isAllowance } from '../../platform/node/forward-proxy/target-guard.ts'
import { parseUpstreamProxy, type UpstreamProxy } from '../../platform/node/forward-proxy/way-out.ts'
import { nodeSources } from '../../platform/node/platform.ts'
import { messageOf } from '../../telemetry/logger.ts'
import { type Arguments, UsageError } from '../arguments.ts'
import { ALLOWANCE, scrapeConfig } from './schema.ts'

export type ScrapeConfig = z.output<typeof scrapeConfig>

export interface ProxySettings {
  host: string
  port: number
  dataDir: string
  cache: Plain & { offline: boolean }
  credentials: string | undefined
  /** Undefined when any target may be reached. */
  allow: string[] | undefined
  upstreamProxy: UpstreamProxy | undefined
  originCa: DataSource | undefined
  timeoutMs: number
}

export function readScrapeConfig(file: string | undefined): ScrapeConfig {
  const document: ConfigDocument =
    file === undefined ? { value: {} } : readDocument(readLimited(file, MAX_FILE_BYTES), file)
  return checked(scrapeConfig, document, (_, line) => console.error(line), EXTENSIONS).parsed
}

export function dataDirOf(args: Arguments, { datadir }: ScrapeConfig, env: NodeJS.ProcessEnv): string {
  const named = args['data-dir'] ?? datadir
  if (named === '') throw new UsageError('--data-dir needs a folder')
  const usual = join(env.XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'postern')
  return resolve(named?.replace(/^~(?=$|[/\\])/, homedir()) ?? usual)
}

export const storePathIn = (dataDir: string): string => join(dataDir, 'cache')

function upstreamProxyAt(url: string | undefined): UpstreamProxy | undefined {
  try {
    return url === undefined ? undefined : parseUpstreamProxy(url)
  } catch (error) {
    throw new Error(`the upstream proxy: ${messageOf(error)}`)
  }
}

/** A flag comes first, then the environment, then the file. */
export function proxySettings(args: Arguments, config: ScrapeConfig, env: NodeJS.ProcessEnv): ProxySettings {
  const secret = (flag: string | undefined, variable: string, source: DataSource | undefined): string | undefined =>
    flag ?? (env[variable] || (source && readText(source, nodeSources).replace(/\r?\n$/, '')))
  const host = args.host ?? config.host
  const credentials = secret(args.credentials, 'POSTERN_PROXY_CREDENTIALS', config.credentials)
  const unfit = args.allow?.find((each) => !isAllowance(each))
  if (!isIp(host)) throw new UsageError(`--host takes an IP address, found ${quote(host)}`)
  if (unfit !== undefined) throw new UsageError(`--allow takes ${ALLOWANCE}, found ${quote(unfit)}`)
  if (credentials !== undefined && !/^[^:]+:./.test(credentials))
    throw new Error('the credentials must be `user:password`')
  if (credentials === undefined && !isLoopback(host))
    throw new Error(
      `${host} is not loopback, so the proxy needs credentials; set POSTERN_PROXY_CREDENTIALS to \`user:password\``,
    )
  if (args.offline && config.cache.disabled) throw new UsageError('--offline cannot go with `cache.disabled`')
  const { 'serve-failures': tillsSpelling, ...cache } = config.cache
  return {
    host,
    port: args.port ?? config.port,
    dataDir: dataDirOf(args, config, env),
    cache: { ...cache, serve_failures: tillsSpelling ?? cache.serve_failures, offline: args.offline ?? cache.offline },
    credentials,
    allow: args.allow ?? config.allow ?? (isLoopback(host) ? undefined : []),
    upstreamProxy: upstreamProxyAt(secret(args['upstream-proxy'], 'POSTERN_UPSTREAM_PROXY', config.upstream_proxy)),
    originCa: args['origin-ca'] === undefined ? config.origin_ca : { filename: args['origin-ca'] },
    timeoutMs: config.timeout,
  }
}
