import ipaddr from 'ipaddr.js'
import * as z from 'zod'
import { enumeration, message, port, text } from './fields.ts'

export const isIp = (address: string): boolean =>
  ipaddr.IPv4.isValidFourPartDecimal(address) || ipaddr.IPv6.isValid(address)

export const isLoopback = (address: string): boolean => address.startsWith('127.') || address === '::1'

export const joinHostPort = (host: string, port: number): string =>
  host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`

/** `example.com:8080` without its port. An IPv6 address keeps its brackets. */
export function withoutPort(authority: string): string {
  const colon = authority.lastIndexOf(':')
  return colon > authority.lastIndexOf(']') ? authority.slice(0, colon) : authority
}

export const ipAddress = z.string().refine(isIp, 'expected an IP address, such as `127.0.0.1` or `::`')

const hostOrIp = text.refine(
  (host) => /^[\w.-]+$/.test(host) || isIp(host),
  'expected a host name or an IP address, with no scheme or port',
)

function addressOf(title: string, host: z.ZodString) {
  const socketAddress = message(
    `${title}SocketAddress`,
    {
      protocol: enumeration(['TCP', 'UDP'], ['UDP']).default('TCP').describe('The transport.'),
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

export interface CidrRange {
  length: number
  contains(address: string): boolean
}

export const cidrRange = message('CidrRange', {
  address_prefix: ipAddress.describe('An address in the range.'),
  prefix_len: z.int().min(0).max(128).default(0).describe('How many leading bits must match.'),
}).transform(({ address_prefix, prefix_len }): CidrRange => {
  const base = ipaddr.parse(address_prefix)
  const length = Math.min(prefix_len, base.kind() === 'ipv4' ? 32 : 128)
  return {
    length,
    contains(address) {
      if (!isIp(address)) return false
      const parsed = ipaddr.parse(address)
      return parsed.kind() === base.kind() && parsed.match(base, length)
    },
  }
})
