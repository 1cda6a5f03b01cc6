// Bytes of a YAML or JSON file in; its value, and the position of every part, out.
import {
  CST,
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  type Pair,
  parseDocument,
  visit,
  type YAMLError,
} from 'yaml'
import { MAX_DEPTH } from './canonical.ts'
import type { Path } from './fields.ts'
import { ConfigError, type Origin, type Problem, quote } from './problems.ts'
import { spells } from './spelling.ts'

const MAX_ALIASES = 10_000
const MAX_VALUES = 2_000_000

export interface ConfigDocument extends Origin {
  value: unknown
}

export function readDocument(bytes: Uint8Array, file: string): ConfigDocument {
  const source = decode(bytes, file)
  refuseOversized(source, file)
  const lineCounter = new LineCounter()
  const position = (offset: number): { line: number; column: number } => {
    const { line, col } = lineCounter.linePos(offset)
    return { line, column: col }
  }
  const document = parseDocument(source, { lineCounter, merge: true, prettyErrors: false })
  const problems: Problem[] = []
  const report = (message: string, offset: number): void => {
    problems.push({ severity: 'error', path: [], message, file, ...position(offset) })
  }
  const faults = [...document.errors, ...document.warnings]
  const slips = faults.length > 0 ? findSlips(source) : []
  for (const { message, offset } of slips) report(message, offset)
  for (const fault of slips.length > 0 ? [] : faults) report(syntaxMessage(fault), fault.pos[0])
  const targets = resolveAliases(document, report)
  if (problems.length > 0) throw new ConfigError(problems)
  if (document.contents === null) throw ConfigError.of('the file is empty', { file })
  refuseExpansion(document.contents, targets, file)

  const locate: Origin['locate'] = (path) => {
    const { offset, text } = find(document.contents, path, targets)
    return { ...position(offset), text }
  }
  try {
    return { value: document.toJS({ maxAliasCount: -1 }), file, locate }
  } catch (error) {
    throw ConfigError.of((error as Error).message, { file })
  }
}

function decode(bytes: Uint8Array, file: string): string {
  // Without a byte-order mark, YAML tells UTF-16 by the zero half of the first character.
  const [first, second] = bytes
  const littleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0)
  const bigEndian = (first === 0xfe && second === 0xff) || first === 0
  const encoding = littleEndian ? 'utf-16le' : bigEndian ? 'utf-16be' : 'utf-8'
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n')
  } catch {
    const line = new TextDecoder(encoding).decode(bytes).split('\ufffd', 1).join().split('\n').length
    throw ConfigError.of(`this line is not valid ${encoding.toUpperCase()}; save the file as UTF-8`, { file, line })
  }
}

/** Counts on the token stream, because building a tree of such a file is what takes the time. */
function refuseOversized(source: string, file: string): void {
  if (!/[*[{]/.test(source)) return
  let depth = 0
  let aliases = 0
  for (const token of new Lexer().lex(source)) {
    if (token === '[' || token === '{') depth++
    else if (token === ']' || token === '}') depth--
    else if (CST.tokenType(token) === 'alias') aliases++
    if (depth > MAX_DEPTH) throw ConfigError.of(`nested more than ${MAX_DEPTH} levels deep`, { file })
    if (aliases > MAX_ALIASES) throw ConfigError.of(`the file has more than ${MAX_ALIASES} aliases`, { file })
  }
}

/** What copying and pasting does to a file. The parser would blame some later line. */
const SLIPS: [RegExp, string][] = [
  [/^```/m, 'this is a Markdown code fence; remove it'],
  [/^ *\u00a0|:\u00a0/m, 'this line has a no-break space; type an ordinary one'],
  [/^ *\t+ *(- |\w+:)/m, 'YAML is indented with spaces, found a tab'],
  [/[:,[-] +%[A-Z]/, 'put a value that starts with `%` in quotes'],
  [/^[ \t]*\/[/*]/m, 'a comment starts with `#`'],
]

function findSlips(source: string): { message: string; offset: number }[] {
  return SLIPS.map(([pattern, message]) => ({ message, offset: source.search(pattern) })).filter(
    ({ offset }) => offset >= 0,
  )
}

function syntaxMessage({ code, message }: YAMLError): string {
  if (code === 'MULTIPLE_DOCS') return 'the file holds several YAML documents; keep one'
  if (code === 'DUPLICATE_KEY') return 'this key appears twice in its map; keep one'
  if (code === 'TAB_AS_INDENT') return 'YAML is indented with spaces, found a tab'
  if (code === 'RESOURCE_EXHAUSTION') return `nested more than ${MAX_DEPTH} levels deep`
  // Some messages end with the text at fault, which may be a secret.
  return `not valid YAML or JSON: ${message.replace(/: .*/s, '')}`
}

type AliasTargets = Map<unknown, unknown>

function resolveAliases(document: Document, report: (message: string, offset: number) => void): AliasTargets {
  const anchors = new Map<string, unknown>()
  const targets: AliasTargets = new Map()
  visit(document, {
    Node(_, node) {
      if (!isAlias(node)) {
        if (node.anchor) anchors.set(node.anchor, node)
      } else if (anchors.has(node.source)) targets.set(node, anchors.get(node.source))
      else
        report(
          `${quote(`*${node.source}`)} names no anchor; put text that starts with * in quotes`,
          node.range?.[0] ?? 0,
        )
    },
  })
  return targets
}

/** Aliases can make a small file enormous, or endless. */
function refuseExpansion(root: unknown, targets: AliasTargets, file: string): void {
  let values = 0
  const count = (written: unknown, depth: number): void => {
    if (depth > MAX_DEPTH) throw ConfigError.of(`nested more than ${MAX_DEPTH} levels deep`, { file })
    if (++values > MAX_VALUES) {
      throw ConfigError.of(`the file holds more than ${MAX_VALUES} values once its aliases are expanded`, { file })
    }
    const node = targets.get(written) ?? written
    const children = isMap(node) ? node.items.flatMap(({ key, value }) => [key, value]) : isSeq(node) ? node.items : []
    for (const child of children) count(child, depth + 1)
  }
  count(root, 0)
}

function find(root: unknown, path: Path, targets: AliasTargets): { offset: number; text?: string } {
  const startOf = (node: unknown): number | undefined => (isNode(node) ? node.range?.[0] : undefined)
  let node = root
  let offset = startOf(root) ?? 0
  for (const step of path) {
    if (typeof step === 'string') {
      const pair = findPair(node, step, targets)
      if (!pair) return { offset }
      offset = startOf(pair.key) ?? offset
      node = pair.value
    } else if (isSeq(node)) {
      node = node.items[step]
      offset = startOf(node) ?? offset
    }
    node = targets.get(node) ?? node
  }
  return { offset, text: isScalar(node) ? node.source : undefined }
}

/** Looks in the map itself, then in what its merge keys bring in. */
function findPair(written: unknown, name: string, targets: AliasTargets): Pair | undefined {
  const node = targets.get(written) ?? written
  if (isSeq(node)) return node.items.map((item) => findPair(item, name, targets)).find(Boolean)
  if (!isMap(node)) return undefined
  const keyOf = ({ key }: Pair): string => (isScalar(key) ? (key.source ?? '') : '')
  const own = node.items.find((pair) => spells(keyOf(pair), name))
  return own ?? findPair(node.items.find((pair) => keyOf(pair) === '<<')?.value, name, targets)
}
