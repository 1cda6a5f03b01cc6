import type { GatewayRequest } from '../http/message.ts'
import { failedCondition, literalOf, pathMatches } from './conditions.ts'
import type { RouteMatch } from './match-schema.ts'

/** A node of a trie over path characters. `routes` are those whose literal ends here, in written order. */
interface TrieNode {
  routes: number[]
  children: Map<number, TrieNode> | undefined
}

const emptyNode = (): TrieNode => ({ routes: [], children: undefined })

/** Finds the first match in written order, and tries only the routes whose literal the path starts with. */
export class RouteIndex {
  readonly #matches: readonly RouteMatch[]
  readonly #caseSensitive = emptyNode()
  #anyCase: TrieNode | undefined
  /** Tried last, and only if written before the best so far, because they cost the most. */
  readonly #patterns: number[] = []

  constructor(matches: readonly RouteMatch[]) {
    this.#matches = matches
    for (const [position, match] of matches.entries()) {
      if (match.safe_regex) this.#patterns.push(position)
      else if (match.case_sensitive) insert(this.#caseSensitive, literalOf(match), position)
      else {
        this.#anyCase ??= emptyNode()
        insert(this.#anyCase, literalOf(match).toLowerCase(), position)
      }
    }
  }

  /** The position of the first route that matches, or -1. */
  find(path: string, request: GatewayRequest): number {
    const none = this.#matches.length
    let best = this.#walk(this.#caseSensitive, path, path, request, none)
    if (this.#anyCase) best = this.#walk(this.#anyCase, path.toLowerCase(), path, request, best)
    best = this.#firstBefore(best, this.#patterns, path, request)
    return best === none ? -1 : best
  }

  #walk(root: TrieNode, key: string, path: string, request: GatewayRequest, bound: number): number {
    let best = bound
    let node: TrieNode | undefined = root
    for (let i = 0; node; i++) {
      best = this.#firstBefore(best, node.routes, path, request)
      node = node.children?.get(key.charCodeAt(i))
    }
    return best
  }

  #firstBefore(bound: number, positions: number[], path: string, request: GatewayRequest): number {
    for (const position of positions) {
      if (position >= bound) break
      const match = this.#matches[position] as RouteMatch
      if (pathMatches(match, path) && failedCondition(match, request) === undefined) return position
    }
    return bound
  }
}

function insert(root: TrieNode, literal: string, position: number): void {
  let node = root
  for (let i = 0; i < literal.length; i++) {
    node.children ??= new Map()
    const child = node.children.get(literal.charCodeAt(i)) ?? emptyNode()
    node.children.set(literal.charCodeAt(i), child)
    node = child
  }
  node.routes.push(position)
}
