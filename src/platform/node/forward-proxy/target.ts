import { isIp } from '../../../config/hosts.ts'
import { VALID_AUTHORITY } from '../../../http/target.ts'

/** Where a client wants to go. */
export interface Target {
  /** In lower case. An address is in its usual form, without brackets. */
  hostname: string
  port: number
}

/** Reads `0x7f.1` as the address that a resolver would take it for. Undefined if it names no host. */
export function parseTarget(scheme: string, authority: string): Target | undefined {
  const written = `${scheme}://${authority}`
  if (!VALID_AUTHORITY.test(authority) || !URL.canParse(written)) return undefined
  const url = new URL(written)
  const hostname = url.hostname.replace(/^\[(.*)\]$/, '$1')
  const port = Number(url.port || (scheme === 'https' ? 443 : 80))
  return port > 0 && (isIp(hostname) || /^[\w.-]{1,254}$/.test(hostname)) ? { hostname, port } : undefined
}
