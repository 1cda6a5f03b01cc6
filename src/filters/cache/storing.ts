// Turns a reply into an entry.
import type { Content, Draft, Head } from '../../cache/store.ts'
import { HeaderList } from '../../http/headers.ts'
import { birthOf, timeToKeep } from './semantics/freshness.ts'
import type { Objection, Terms } from './semantics/terms.ts'
import { hasValidator, storedFields } from './semantics/validation.ts'
import type { Found, Notes, Visit } from './visit.ts'

const MAX_TAG_BYTES = 16 * 1024

/** What a store could be given: a reply from the origin, or a stored one with a 304's headers. */
export interface Candidate {
  status: number
  headers: HeaderList
  content: Content
}

export function headFor(
  visit: Visit,
  { status, headers, content }: Candidate,
  terms: Terms,
  { first }: Found,
  askedAt: number,
  now: number,
): Head<Notes> | Objection {
  const { vary, tags } = terms
  const born = birthOf(headers, askedAt, now)
  const keep = timeToKeep(terms, now - born, hasValidator(headers))
  if (visit.isAuthorized && !terms.isForAuthorized) return 'Authorization needs public, s-maxage or must-revalidate'
  if (visit.request.method === 'POST' && !terms.isExplicit) return 'no freshness information'
  if (keep === 0) return 'it is never fresh, and has no validator'
  if ((content.length ?? 0) > visit.policy.maxBodyBytes) return `it is larger than ${visit.policy.maxBodyBytes} bytes`
  if (tags.join().length > MAX_TAG_BYTES) return 'its Cache-Tag is too long'
  const { key, family } = visit.placeFor(vary, first)
  return {
    key,
    tags,
    storedAt: now,
    expiresAt: now + keep,
    status,
    headers: storedFields(headers, terms.withheld),
    notes: { born, partition: visit.partition, vary, variant: visit.variantOn(vary), family },
  }
}

/** Another process may purge the URL while `old` is refreshed. Writing its family back would bring every variant back. */
export function draftFor(
  { policy, context, key }: Visit,
  head: Head<Notes>,
  length: number | undefined,
  old: Head<Notes> | undefined,
): Draft {
  const draft = policy.cache.store.begin(head, context.invocation, length)
  if (head.key !== key || head.notes.family !== old?.notes.family) return draft
  const commit = draft.commit.bind(draft)
  async function commitUnlessPurged(): Promise<void> {
    const current = await policy.cache.get<Notes>(key, context.invocation)
    current?.close()
    if (current?.head.notes.family === head.notes.family) await commit()
  }
  return Object.assign(draft, { commit: commitUnlessPurged })
}

const undated = ({ headers }: Head): string =>
  [...new HeaderList(headers)]
    .filter(([name]) => name !== 'date')
    .sort()
    .join('\n')

/** A reply that is validated on every use need not be written again, body and all, for the sake of its date. */
export const changesNothing = (old: Head, updated: Head, terms: Terms): boolean =>
  terms.lifetime + terms.staleWhileRevalidate + terms.staleIfError === 0 && undated(updated) === undated(old)
