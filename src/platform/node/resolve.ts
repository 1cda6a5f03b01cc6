import { lookup, Resolver } from 'node:dns/promises'
import type { DnsOptions } from '../../upstream/dns-schema.ts'
import type { Resolved } from '../platform.ts'

interface Answer {
  address: string
  ttl?: number
}

const NO_SUCH_RECORD = new Set(['ENODATA', 'ENOTFOUND'])

async function askServers(name: string, servers: string[], family: DnsOptions['dns_lookup_family']): Promise<Answer[]> {
  const resolver = new Resolver({ timeout: 2000, tries: 2 })
  if (servers.length > 0) resolver.setServers(servers)
  const results = await Promise.allSettled([
    family === 'V6_ONLY' ? [] : resolver.resolve4(name, { ttl: true }),
    family === 'V4_ONLY' ? [] : resolver.resolve6(name, { ttl: true }),
  ])
  const answers = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []))
  const errors = results.flatMap((result) => (result.status === 'rejected' ? result.reason : []))
  if (answers.length === 0 && errors.length > 0) throw errors.find(({ code }) => !NO_SUCH_RECORD.has(code)) ?? errors[0]
  return answers
}

function chooseFamily(answers: Answer[], family: DnsOptions['dns_lookup_family']): Answer[] {
  const v4 = answers.filter(({ address }) => !address.includes(':'))
  const v6 = answers.filter(({ address }) => address.includes(':'))
  return {
    ALL: answers,
    V4_ONLY: v4,
    V6_ONLY: v6,
    AUTO: v6.length > 0 ? v6 : v4,
    V4_PREFERRED: v4.length > 0 ? v4 : v6,
  }[family]
}

/** Without name servers of its own, a cluster uses the system's lookup, which reads the hosts file too. */
export async function resolve(name: string, options: DnsOptions): Promise<Resolved> {
  const { typed_dns_resolver_config: servers = [], dns_lookup_family: family, respect_dns_ttl } = options
  const answers = chooseFamily(
    servers.length > 0 ? await askServers(name, servers, family) : await lookup(name, { all: true }),
    family,
  )
  if (answers.length === 0) throw new Error(`it has no address that suits ${family}`)
  const addresses = answers.map(({ address }) => address)
  if (!respect_dns_ttl) return { addresses }
  // The system's lookup does not give TTLs, so those take a query of their own.
  const timed = servers.length > 0 ? answers : await askServers(name, [], family).catch((): Answer[] => [])
  return {
    addresses,
    ttlMs: timed.length > 0 ? Math.min(2 ** 31 - 1, ...timed.map(({ ttl = 0 }) => ttl * 1000)) : undefined,
  }
}
