export const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/
export const NOT_IN_HEADER_VALUE = /[^\t\x20-\x7e\x80-\xff]/

/**
 * Headers as they are on the wire: in order, with repeats. Names are lower case, also in every argument.
 * Values are bytes (see byte-string.ts).
 */
export class HeaderList {
  /** Name, value, name, value. */
  readonly flat: string[]

  constructor(flat: string[] = []) {
    this.flat = flat
  }

  /** Takes over a parser's list of names and values. */
  static fromWire(flat: string[]): HeaderList {
    for (let i = 0; i < flat.length; i += 2) flat[i] = (flat[i] as string).toLowerCase()
    return new HeaderList(flat)
  }

  get size(): number {
    return this.flat.length / 2
  }

  get bytes(): number {
    let total = 0
    for (const part of this.flat) total += part.length
    return total
  }

  /** Repeats are joined with commas. */
  get(name: string): string | undefined {
    const { flat } = this
    let joined: string | undefined
    for (let i = 0; i < flat.length; i += 2) {
      if (flat[i] === name) joined = joined === undefined ? flat[i + 1] : `${joined},${flat[i + 1]}`
    }
    return joined
  }

  getAll(name: string): string[] {
    return this.flat.filter((_, i) => i % 2 === 1 && this.flat[i - 1] === name)
  }

  /** The items of a comma-separated header, trimmed and in lower case. */
  tokens(name: string): string[] {
    const joined = this.get(name)
    return joined ? splitTokens(joined.toLowerCase()) : []
  }

  has(name: string): boolean {
    const { flat } = this
    for (let i = 0; i < flat.length; i += 2) if (flat[i] === name) return true
    return false
  }

  /** Throws for a value that could end its line. */
  append(name: string, value: string): void {
    if (NOT_IN_HEADER_VALUE.test(value)) throw new TypeError(`the value for the header ${name} is not valid`)
    this.flat.push(name, value)
  }

  /** The same as `set`, without the check, for a value that the gateway made itself. */
  setOwn(name: string, value: string): void {
    this.delete(name)
    this.flat.push(name, value)
  }

  set(name: string, value: string): void {
    this.delete(name)
    this.append(name, value)
  }

  /** Adds `item` to a comma-separated header, which stays on one line. */
  extend(name: string, item: string, separator = ','): void {
    const existing = this.get(name)
    this.set(name, existing ? existing + separator + item : item)
  }

  delete(name: string): void {
    if (this.has(name)) this.deleteWhere((each) => each === name)
  }

  deleteWhere(unwanted: (name: string) => boolean): void {
    const { flat } = this
    let kept = 0
    for (let i = 0; i < flat.length; i += 2) {
      if (unwanted(flat[i] as string)) continue
      flat[kept++] = flat[i] as string
      flat[kept++] = flat[i + 1] as string
    }
    if (kept < flat.length) flat.length = kept
  }

  /** Puts the repeats of each header that `wanted` names on its first line. */
  joinRepeats(wanted: (name: string) => boolean): void {
    const { flat } = this
    for (let i = 0; i < flat.length; i += 2) {
      for (let j = i + 2; j < flat.length; j += 2) {
        if (flat[j] !== flat[i]) continue
        if (!wanted(flat[i] as string)) break
        flat[i + 1] += `,${flat.splice(j, 2)[1]}`
        j -= 2
      }
    }
  }

  clone(): HeaderList {
    return new HeaderList(this.flat.slice())
  }

  *[Symbol.iterator](): Generator<[string, string]> {
    for (let i = 0; i < this.flat.length; i += 2) yield [this.flat[i] as string, this.flat[i + 1] as string]
  }
}

export const splitTokens = (list: string): string[] =>
  list
    .split(',')
    .map((token) => token.trim())
    .filter(Boolean)

/** Headers about one connection, which a proxy does not pass on (RFC 9110 §7.6.1). */
export const isHopByHop = (name: string): boolean =>
  name === 'connection' ||
  name === 'keep-alive' ||
  name === 'transfer-encoding' ||
  name === 'upgrade' ||
  name === 'proxy-connection'

/** Removes the hop-by-hop headers, and those that `Connection` names. */
export function removeHopByHop(headers: HeaderList): void {
  const connection = headers.get('connection')
  if (connection !== undefined && connection !== 'keep-alive') {
    // The length still frames the body, and `te` has a rule of its own.
    const named = splitTokens(connection.toLowerCase()).filter((name) => name !== 'content-length' && name !== 'te')
    headers.deleteWhere((name) => named.includes(name))
  }
  headers.deleteWhere(isHopByHop)
}

export function cookieValue(headers: HeaderList, name: string): string | undefined {
  const pairs = headers.getAll('cookie').flatMap((line) => line.split(';').map((pair) => pair.trim()))
  const value = pairs.find((pair) => pair.startsWith(`${name}=`))?.slice(name.length + 1)
  return value?.replace(/^"(.*)"$/, '$1')
}
