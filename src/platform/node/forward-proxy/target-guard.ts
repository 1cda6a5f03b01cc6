import type { LookupAddress } from 'node:dns'
import { lookup } from 'node:dns/promises'
import { networkInterfaces } from 'node:os'
import ipaddr from 'ipaddr.js'
import { isIp } from '../../../config/hosts.ts'
import { Refusal } from '../../../http/local-reply.ts'
import { connectFailure } from '../upstream/dial.ts'
import type { Target } from './target.ts'

type Address = ipaddr.IPv4 | ipaddr.IPv6

const GLOBAL_IPV6 = ipaddr.parseCIDR('2000::/3')

/** An address, a CIDR range, a host name, or `*.` and a domain. */
export const isAllowance = (written: string): boolean =>
  written.includes('/')
    ? ipaddr.isValidCIDR(written) && isIp(written.split('/')[0] as string)
    : isIp(written) || /^(\*\.)?([\w-]+\.)*[a-z][\w-]*$/i.test(written)

function isThisMachine(address: Address): boolean {
  if (address.range() === 'loopback' || address.range() === 'unspecified') return true
  const own = Object.values(networkInterfaces()).flatMap((each) => each ?? [])
  return own.some((each) => ipaddr.process(each.address).toString() === address.toString())
}

/** The ranges that embed an IPv4 address, as 6to4 and NAT64 do, are not `unicast` either. */
const isPublic = (address: Address): boolean =>
  address.range() === 'unicast' && (address.kind() === 'ipv4' || address.match(GLOBAL_IPV6)) && !isThisMachine(address)

function covers(allowance: string, hostname: string, address: Address): boolean {
  if (allowance.includes('/')) {
    const range = ipaddr.parseCIDR(allowance)
    return range[0].kind() === address.kind() && address.match(range)
  }
  if (isIp(allowance)) return ipaddr.process(allowance).toString() === address.toString()
  const name = allowance.toLowerCase()
  return name.startsWith('*.') ? hostname.endsWith(name.slice(1)) : hostname === name
}

const refusal = (details: string, body: string): Refusal => new Refusal({ status: 403, details, body: `${body}\n` })

/** Says where the proxy may connect. It judges resolved addresses, and only those are then dialled. */
export class TargetGuard {
  /** Known once the proxy listens. */
  ownPort: number | undefined
  readonly #allowed: string[] | undefined

  /** With `allowed`, even an empty list, every other target must be public. */
  constructor(allowed: string[] | undefined) {
    this.#allowed = allowed
  }

  /** Whether the target's addresses could get it refused. If not, there is no need to look them up here. */
  isInDoubt({ port }: Target): boolean {
    return this.#allowed !== undefined || port === this.ownPort
  }

  /** Rejects with a Refusal if any address is forbidden. What the operator chose, `isTrusted`, need not be public. */
  async resolve(target: Target, isTrusted = false): Promise<LookupAddress[]> {
    const found = await lookup(target.hostname, { all: true }).catch((error) => Promise.reject(connectFailure(error)))
    for (const { address } of found) this.check(target, address, isTrusted)
    return found
  }

  check({ hostname, port }: Target, resolved: string, isTrusted = false): void {
    const address = ipaddr.process(resolved)
    if (port === this.ownPort && isThisMachine(address))
      throw refusal('proxy.own_port', 'the proxy does not connect to itself')
    if (isTrusted || !this.#allowed || isPublic(address)) return
    if (!this.#allowed.some((allowance) => covers(allowance, hostname, address)))
      throw refusal('proxy.private_target', 'the target is not a public address, and `allow` does not list it')
  }
}
