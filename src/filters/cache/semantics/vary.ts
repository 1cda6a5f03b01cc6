// Which requests count as alike for a reply that has `Vary` (RFC 9111 §4.1).
import type { HeaderList } from '../../../http/headers.ts'
import { listMembers } from './directives.ts'

/** Not lists, so the space around a comma may mean something. */
const TAKEN_AS_SENT = new Set(['authorization', 'cookie', 'referer', 'user-agent'])

const folded = (member: string): string => member.toLowerCase().replace(/[ \t]/g, '')

function normalised(name: string, lines: string[]): string[] {
  if (TAKEN_AS_SENT.has(name)) return lines
  const members = listMembers(lines.join())
  if (name === 'accept-encoding') return members.map(folded).sort()
  // Many origins take the first of two languages with equal weight, so their order is kept.
  return name === 'accept-language' ? members.map(folded) : members
}

/** Equal for two requests exactly when they match on `names`. A field that is absent matches only its absence. */
export const varyingValues = (names: readonly string[], request: HeaderList): string =>
  JSON.stringify(names.map((name) => (request.has(name) ? normalised(name, request.getAll(name)) : null)))
