// Hosts and ports as text.
import ipaddr from 'ipaddr.js'

/** ipaddr.js finds out by throwing, which is too slow for each request. */
const IPV4 = /^((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(\.(?!$)|$)){4}$/

export const isIp = (address: string): boolean =>
  address.includes(':') ? ipaddr.IPv6.isValid(address) : IPV4.test(address)

export const isLoopback = (address: string): boolean => address.startsWith('127.') || address === '::1'

export const joinHostPort = (host: string, port: number): string =>
  host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`

/** `example.com:8080` without its port. An IPv6 address keeps its brackets. */
export function withoutPort(authority: string): string {
  const colon = authority.lastIndexOf(':')
  return colon > authority.lastIndexOf(']') ? authority.slice(0, colon) : authority
}
