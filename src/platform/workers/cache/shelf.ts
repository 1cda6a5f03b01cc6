import type { Head, Selector } from '../../../cache/store.ts'
import type { Invocation } from '../../../http/context.ts'

/** One of the edge's two places for bytes. Entries go on it encoded, so its own ideas of HTTP never apply. */
export interface Shelf {
  read(key: string, call: Invocation | undefined): Promise<ReadableStream<Uint8Array> | undefined>
  /** `since` is when these bytes were known to be current. */
  write(head: Head, bytes: Uint8Array<ArrayBuffer>, since: number, call: Invocation | undefined): Promise<void>
  delete(key: string, call: Invocation | undefined): Promise<boolean>
  purge(selector: Selector, call: Invocation | undefined): Promise<number>
}
