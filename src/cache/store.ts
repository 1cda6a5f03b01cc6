// What a cache asks of a place to keep replies. A store knows nothing of HTTP's rules.
import type { Body } from '../http/body.ts'
import type { Invocation } from '../http/context.ts'
import type { Platform } from '../platform/platform.ts'
import type { Scope } from '../telemetry/stats.ts'

/** All of an entry but its body. Stores keep it as JSON, so a change here is a change of format. */
export interface Head<Notes = unknown> {
  key: string
  tags: string[]
  /** In milliseconds since 1970. */
  storedAt: number
  /** When the store may forget it. This is later than when it stops being fresh. */
  expiresAt: number
  status: number
  /** Name, value, name, value. */
  headers: string[]
  /** Whatever the filter that stored it needs. */
  notes: Notes
}

/** A body that may hold a file or a stream open. Its holder calls `body` or `close`, once. */
export interface Content {
  /** Unknown while a body without a stated length is still arriving. */
  readonly length: number | undefined
  /** The bytes from `start`, up to but not including `end`. */
  body(start?: number, end?: number): Body
  close(): void
}

export interface Entry<Notes = unknown> extends Content {
  readonly head: Head<Notes>
  readonly length: number
}

/** An entry on its way in. `get` does not see it before `commit`, or ever if it is only closed. */
export interface Draft {
  /** Gives false when there is no room. Never called again before it has settled. */
  append(chunk: Uint8Array): Promise<boolean>
  /** Some of what has been appended, from `position` on. Works until `close`, even after a failure. */
  read(position: number): Promise<Uint8Array>
  commit(): Promise<void>
  /** It will only be read from now on, so its room can go to others. */
  abandon(): void
  close(): void
}

export type Selector = { prefix: string } | { tag: string }

export const selects = (selector: Selector, { key, tags }: Pick<Head, 'key' | 'tags'>): boolean =>
  'tag' in selector ? tags.includes(selector.tag) : key.startsWith(selector.prefix)

/** Any method may reject. `call` is the request on whose behalf it runs, which on Workers holds the bindings. */
export interface Store {
  readonly maxBodyBytes: number
  /** Rejects with DamagedEntry for one that is not as it was written. */
  get(key: string, call?: Invocation): Promise<Entry | undefined>
  /** `length` is the body's, if it is known. */
  begin(head: Head, call?: Invocation, length?: number): Draft
  /** Says whether there was such an entry, as far as the store can tell. */
  delete(key: string, call?: Invocation): Promise<boolean>
  /** Gives how many entries it is known to have removed. */
  purge(selector: Selector, call?: Invocation): Promise<number>
  /** Shows `visit` every entry, with its body's length. Absent where entries cannot be listed. */
  scan?(visit: (head: Head, length: number) => void): Promise<void>
  /** Whether other processes see the same entries. */
  readonly isShared?: boolean
  /** A store opens nothing before this. */
  start?(): Promise<void>
  close?(): Promise<void>
}

export class DamagedEntry extends Error {}

export interface StoreSetup {
  platform: Platform
  stats: Scope
  /** Counts and logs a failure that no caller waits for. */
  report(error: unknown): void
}

export class WholeEntry implements Entry {
  readonly head: Head
  readonly length: number
  readonly bytes: Uint8Array

  constructor(head: Head, bytes: Uint8Array) {
    this.head = head
    this.length = bytes.length
    this.bytes = bytes
  }

  body(start = 0, end = this.length): Uint8Array {
    return end - start === this.length ? this.bytes : this.bytes.subarray(start, end)
  }

  close(): void {}
}
