import ipaddr from 'ipaddr.js'
import * as z from 'zod'
import { briefly, enumeration, message, port, text } from './fields.ts'
import { isIp } from './hosts.ts'

export const ipAddress = z.string().refine(isIp, 'expected an IP address, such as `127.0.0.1` or `::`')

const hostOrIp = text.refine(
  (host) => /^[\w.-]+$/.test(host) || isIp(host),
  'expected a host name or an IP address, with no scheme or port',
)

function addressOf(title: string, host: z.ZodString) {
  const socketAddress = message(
    `${title}SocketAddress`,
    {
      protocol: enumeration(['TCP', 'UDP'])
        .default('TCP')
        .describe("A listener's transport. A host is reached by the filter's own."),
      address: host.describe('The host.'),
      port_value: port.describe('The port.'),
      ipv4_compat: z.boolean().default(false).describe('Lets a listener on `::` take IPv4 connections too.'),
    },
    { refused: ['named_port', 'resolver_name', 'network_namespace_filepath'] },
  )
  return message(
    `${title}Address`,
    { socket_address: socketAddress.describe('A host and a port.') },
    { refused: ['pipe', 'envoy_internal_address'] },
  ).transform(({ socket_address }) => socket_address)
}

export const boundAddress = addressOf('Bound', ipAddress)
export const remoteAddress = addressOf('Remote', hostOrIp)
export type SocketAddress = z.output<typeof boundAddress>

type Place = Pick<SocketAddress, 'address' | 'port_value'>

const covers = ({ address }: Place, other: Place): boolean =>
  address === other.address || address === (String(other.address).includes(':') ? '::' : '0.0.0.0')

/** Whether two sockets of one protocol could not both be bound. */
export const overlap = (one: Place, other: Place): boolean =>
  Boolean(one.port_value) && one.port_value === other.port_value && (covers(one, other) || covers(other, one))

export interface CidrRange {
  length: number
  contains(address: string): boolean
}

function rangeOf(prefix: string, bits: number): CidrRange {
  const base = ipaddr.parse(prefix)
  const length = Math.min(bits, base.kind() === 'ipv4' ? 32 : 128)
  return {
    length,
    contains(address) {
      if (!isIp(address)) return false
      const parsed = ipaddr.parse(address)
      return parsed.kind() === base.kind() && parsed.match(base, length)
    },
  }
}

const cidrFields = message('CidrRange', {
  address_prefix: ipAddress.describe('An address in the range.'),
  prefix_len: z.int().min(0).max(128).default(0).describe('How many leading bits must match.'),
})

function fromSlashed(value: unknown): unknown {
  if (typeof value !== 'string') return value
  const [address_prefix = '', ...rest] = value.split('/')
  return { address_prefix, prefix_len: rest.length > 0 ? rest.join('/') : address_prefix.includes(':') ? 128 : 32 }
}

export const cidrRange = briefly<string, typeof cidrFields>(cidrFields, fromSlashed, '`10.0.0.0/8`').transform(
  ({ address_prefix, prefix_len }) => rangeOf(address_prefix, prefix_len),
)
