import { toByteString } from '../../http/byte-string.ts'
import type { Host } from '../host.ts'
import type { Picker, PolicySetup } from './policies.ts'
import type { BalancingConfig } from './schema.ts'
import { xxHash64 } from './xxhash.ts'

/** A point's lowest bits hold its host's position, so that the ring is one array, which sorts natively. */
const HOST_BITS = 0xfffffn

/** Hashing is most of the cost, and a ring is built again at each change of health. */
const knownHashes = new WeakMap<Host, BigUint64Array>()

function hashesOf(host: Host, count: number, { common_lb_config }: BalancingConfig): BigUint64Array {
  const known = knownHashes.get(host) ?? new BigUint64Array()
  if (known.length >= count) return known.subarray(0, count)
  const { hash_key } = host.labels
  const name = common_lb_config.consistent_hashing_lb_config.use_hostname_for_hashing ? host.hostname : ''
  const key = toByteString((typeof hash_key === 'string' && hash_key) || name || host.key)
  const hashes = new BigUint64Array(count).map((_, i) => known[i] ?? xxHash64(`${key}_${i}`))
  knownHashes.set(host, hashes)
  return hashes
}

function buildRing(hosts: Host[], config: BalancingConfig): BigUint64Array {
  const { minimum_ring_size, maximum_ring_size } = config.ring_hash_lb_config
  const total = hosts.reduce((sum, { weight }) => sum + weight, 0)
  const lightest = Math.min(...hosts.map(({ weight }) => weight)) / total
  const size = Math.min(Math.ceil(lightest * minimum_ring_size) / lightest, maximum_ring_size)
  const ring = new BigUint64Array(Math.ceil(size) + 1)
  let [due, placed] = [0, 0]
  for (const [position, host] of hosts.entries()) {
    due += size * (host.weight / total)
    const owner = BigInt(position)
    for (const hash of hashesOf(host, Math.ceil(due) - placed, config)) ring[placed++] = (hash & ~HOST_BITS) | owner
  }
  return ring.subarray(0, placed).sort()
}

export function ringHash(hosts: Host[], { config, random }: PolicySetup): Picker {
  const ring = buildRing(hosts, config)
  const hostAt = (point: number): Host | undefined => hosts[Number((ring[point % ring.length] as bigint) & HOST_BITS)]
  return ({ hash, skip = 0 }) => {
    if (hash === undefined) return hostAt(Math.floor(random() * ring.length))
    const wanted = hash & ~HOST_BITS
    let low = 0
    for (let high = ring.length; low < high; ) {
      const middle = (low + high) >>> 1
      if ((ring[middle] as bigint) < wanted) low = middle + 1
      else high = middle
    }
    return hostAt(low + skip)
  }
}
