import { LRUCache } from 'lru-cache'
import type { Booking, BucketName, Buckets } from '../../platform/platform.ts'
import { Bucket } from './bucket.ts'

const MAX_LIMITS = 10_000

/** Every bucket, in the one process that keeps them. */
export class BucketTable implements Buckets {
  readonly #now: () => number
  readonly #byLimit = new LRUCache<string, LRUCache<string, Bucket>>({ maxSize: MAX_LIMITS, sizeCalculation: () => 1 })

  constructor(now: () => number) {
    this.#now = now
  }

  book(name: BucketName, wanted: number): Booking {
    return this.#bucketFor(name).book(wanted, this.#now())
  }

  cancel(name: BucketName, turn: number): void {
    this.#bucketFor(name).cancel(turn)
  }

  #bucketFor({ limit, client, maxClients, bytesPerSecond, intervalMs }: BucketName): Bucket {
    let byClient = this.#byLimit.get(limit)
    if (!byClient) {
      byClient = new LRUCache({ max: maxClients, memoMethod: () => new Bucket(bytesPerSecond, intervalMs) })
      this.#byLimit.set(limit, byClient)
    }
    return byClient.memo(client)
  }
}
