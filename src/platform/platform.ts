// What the core may ask of a runtime. Everything else in src/platform/ implements it.
import type { CredentialFetchers } from '../aws/credential-sources.ts'
import type { CreateSigner } from '../aws/signing.ts'
import type { StoreConfig } from '../cache/schema.ts'
import type { Store, StoreSetup } from '../cache/store.ts'
import type { Sources } from '../config/data-source.ts'
import type { ConfigDocument } from '../config/document.ts'
import type { Cancellation } from '../http/cancellation.ts'
import type { Logger } from '../telemetry/logger.ts'
import type { DnsOptions } from '../upstream/dns-schema.ts'
import type { Transport, TransportSetup } from '../upstream/transport.ts'

export interface Resolved {
  addresses: string[]
  /** How long the answer holds, when it was asked for and is known. */
  ttlMs?: number
}

export interface LogSink {
  /** Takes one whole entry, and says whether there was room for it. */
  write(entry: string): boolean
}

export interface InflateOptions {
  codec: 'gzip' | 'brotli' | 'zstd'
  chunkSize: number
  /** For brotli. */
  keepsRingBuffer?: boolean | undefined
  /** For zstd. */
  maxWindowBytes?: number | undefined
  dictionaries?: Uint8Array[] | undefined
}

export interface Inflater {
  /** Makes no more than its reader asks for. Throws for input that is damaged, cut short or followed by anything. */
  stream(input: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array>
  /** The same in one go, which costs less. Undefined if it cannot be done within `maxBytes`, for whatever reason. */
  atOnce(input: Uint8Array, maxBytes: number): Uint8Array | undefined
}

/** A private file without a name. */
export interface SpillFile {
  write(chunks: Uint8Array[], position: number): Promise<void>
  read(position: number, length: number): Promise<Uint8Array>
  close(): void
}

export interface BucketName {
  /** The same in every process. */
  limit: string
  client: string
  maxClients: number
  bytesPerSecond: number
  intervalMs: number
}

export interface Booking {
  bytes: number
  waitMs: number
  /** Set if there is a wait. */
  turn?: number
}

export interface Buckets {
  book(name: BucketName, wanted: number): Booking | Promise<Booking>
  cancel(name: BucketName, turn: number): void
}

/** Each server is `address:port`. */
export interface NameServers {
  ofSystem(): string[]
  /** Sends from a port of its own, and waits for the first reply that `accepts` takes. */
  askByUdp(
    server: string,
    query: Buffer,
    accepts: (reply: Buffer) => boolean,
    cancellation: Cancellation,
  ): Promise<Buffer>
  askByTcp(server: string, query: Buffer, cancellation: Cancellation): Promise<Buffer>
}

/** These bring large libraries, so a Worker that is built from a file has only those that its config needs. */
export type Loaders = Pick<Platform, 'loadAwsSigner' | 'loadOtlp'>

export interface Platform {
  readonly name: 'node' | 'workers'
  readonly hostname?: string
  readonly sources: Sources
  readonly log: Logger
  /** Milliseconds since 1970, from a clock that never steps back. */
  now(): number
  /** From 0 up to 1. Not for secrets. */
  random(): number
  uuid(): string
  /** In hex. */
  sha256(data: string | Uint8Array): string
  crc32(bytes: Uint8Array, previous?: number): number
  toBase64(bytes: Uint8Array): string
  /** Skips what is not base64. */
  fromBase64(text: string): Uint8Array
  /** Reads JSON, and on Node YAML. Throws a ConfigError. */
  parseFile(bytes: Uint8Array, name: string): ConfigDocument
  fileExists?(path: string): boolean
  /** Calls `onChange` once a change to the file has settled. */
  watchFile?(path: string, onChange: () => void): { cancel(): void }
  /** Absent where there is no UDP. */
  readonly nameServers?: NameServers
  /** Bandwidth buckets that outlast a config, and that all workers share. */
  readonly buckets?: Buckets
  createInflater(options: InflateOptions): Inflater
  /** Absent where there is no disk. Opens nothing until the first write. */
  createSpillFile?(folder: string | undefined): SpillFile
  loadAwsSigner(): Promise<CreateSigner>
  loadOtlp(): Promise<typeof import('../telemetry/tracing/otlp.ts')>
  /** Absent where there is no token file and no metadata service. */
  loadAwsFetchers?(): Promise<CredentialFetchers>
  /** Opens nothing until the gateway starts. */
  createStore(config: StoreConfig, setup: StoreSetup): Store
  /** Opens nothing until a request is sent. */
  createTransport(setup: TransportSetup): Transport
  /** Opens nothing until the gateway starts. */
  createLogSink(destination: 'stdout' | 'stderr' | { path: string }): LogSink
  /** Absent where the transport resolves names itself. Rejects when the lookup fails or finds nothing. */
  resolve?(name: string, options: DnsOptions): Promise<Resolved>
  /** Runs `task` later without keeping the process alive. Absent where nothing runs between requests. */
  later?(delayMs: number, task: () => void): { cancel(): void }
  /** A pipe whose length the runtime knows. Absent where a `Content-Length` header is enough. */
  sizedPipe?(length: number): TransformStream<Uint8Array, Uint8Array>
  /** Says that this much long-lived memory has just become garbage. */
  letGo?(bytes: number): void
  /** Opens the log files. */
  start?(): void
  /** Writes out and closes the logs. */
  close?(): Promise<void>
}
