/** Envoy's order for hosts: exact, the longest `*.suffix`, the longest `prefix.*`, then `*`. */
export class DomainIndex<Value> {
  readonly #exact = new Map<string, Value>()
  readonly #suffixes = new Wildcards<Value>((host, length) => host.slice(-length))
  readonly #prefixes = new Wildcards<Value>((host, length) => host.slice(0, length))
  #any: Value | undefined

  add(domain: string, value: Value): void {
    if (domain === '*') this.#any = value
    else if (domain.startsWith('*')) this.#suffixes.add(domain.slice(1), value)
    else if (domain.endsWith('*')) this.#prefixes.add(domain.slice(0, -1), value)
    else this.#exact.set(domain, value)
  }

  find(sent: string): Value | undefined {
    const host = sent.toLowerCase()
    return this.#exact.get(host) ?? this.#suffixes.find(host) ?? this.#prefixes.find(host) ?? this.#any
  }
}

class Wildcards<Value> {
  readonly #values = new Map<string, Value>()
  readonly #part: (host: string, length: number) => string
  /** Longest first. */
  #lengths: number[] = []

  constructor(part: (host: string, length: number) => string) {
    this.#part = part
  }

  add(fixed: string, value: Value): void {
    this.#values.set(fixed, value)
    if (!this.#lengths.includes(fixed.length)) this.#lengths = [...this.#lengths, fixed.length].sort((a, b) => b - a)
  }

  find(host: string): Value | undefined {
    for (const length of this.#lengths) {
      // The `*` stands for at least one character.
      const value = length < host.length ? this.#values.get(this.#part(host, length)) : undefined
      if (value) return value
    }
    return undefined
  }
}
