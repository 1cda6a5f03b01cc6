// `scrape list`, `show` and `purge`. They work on the files, whether or not the proxy runs.
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { diskOptions } from '../../cache/schema.ts'
import { DamagedEntry, type Entry, type Head } from '../../cache/store.ts'
import { quote, quoteAll } from '../../config/problems.ts'
import { GID } from '../../filters/scraper-cache/gid.ts'
import { PERIODS, TTLS, tillTime } from '../../filters/scraper-cache/periods.ts'
import { gidIn, keyOf, maskHeader, type RequestRecord } from '../../filters/scraper-cache/record.ts'
import { type Body, BodyStream, discard } from '../../http/body.ts'
import { bufferBody } from '../../http/buffer.ts'
import { fromByteString } from '../../http/byte-string.ts'
import { HeaderList } from '../../http/headers.ts'
import { DiskStore } from '../../platform/node/cache/disk-store.ts'
import { createNodePlatform } from '../../platform/node/platform.ts'
import { Scope } from '../../telemetry/stats.ts'
import { type Arguments, UsageError } from '../arguments.ts'
import { storePathIn } from './settings.ts'

const UNITS: Record<string, number> = { s: 1000, m: PERIODS.minute, h: PERIODS.hour, d: PERIODS.day }

const PREVIEW_BYTES = 2048

type Page = Head<RequestRecord>

export function openStore(dataDir: string): DiskStore {
  const cache_path = storePathIn(dataDir)
  if (!existsSync(cache_path)) throw new Error(`there is no store in ${dataDir}; name its folder with --data-dir`)
  const setup = { platform: createNodePlatform('error'), stats: new Scope(), report: console.error }
  return new DiskStore(diskOptions.parse({ cache_path }), setup)
}

/** An origin's text must not reach a terminal as commands. */
const printable = (text: string): string =>
  text.replace(/[^\P{Cc}\t\n]/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`)

function ageOf(written: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)([smhd])$/.exec(written) ?? []
  if (amount) return Number(amount) * (UNITS[unit] as number)
  if (Object.hasOwn(PERIODS, written)) return PERIODS[written as keyof typeof PERIODS]
  const known = quoteAll(Object.keys(PERIODS))
  throw new UsageError(
    `--older-than takes an age such as 90s, 30m, 12h or 3d, or one of ${known}; found ${quote(written)}`,
  )
}

/** An entry's tags are its GID and its host. */
function selectorOf({ words: [name], 'older-than': age }: Arguments): (head: Head) => head is Page {
  if (name !== undefined && !/^(\[.*\])?[^/:]*$/.test(name))
    throw new UsageError(`expected a GID, or a host with no scheme or port; found ${quote(name)}`)
  const latest = age === undefined ? Infinity : Date.now() - ageOf(age)
  return (head): head is Page =>
    gidIn(head.key) !== undefined &&
    head.storedAt <= latest &&
    (name === undefined || head.tags.includes(name.toLowerCase()))
}

export async function list(args: Arguments, store: DiskStore): Promise<void> {
  const selects = selectorOf(args)
  const lines: { storedAt: number; line: string }[] = []
  await store.sift((head, length) => {
    if (!selects(head) || head.expiresAt <= Date.now()) return false
    const { key, status, storedAt, notes } = head
    const time = `${new Date(storedAt).toISOString().slice(0, 19)}Z`
    lines.push({ storedAt, line: [gidIn(key), time, status, length, notes.method, notes.url].join(' ') })
    return false
  })
  for (const { line } of lines.sort((a, b) => a.storedAt - b.storedAt)) console.log(printable(line))
}

export async function purge(args: Arguments, store: DiskStore): Promise<void> {
  const [name] = args.words
  if (Boolean(args.all) === (name !== undefined || args['older-than'] !== undefined))
    throw new UsageError('scrape purge takes a GID, a host or --older-than AGE; or else --all')
  const isOne = name !== undefined && GID.test(name) && args['older-than'] === undefined
  const purged = isOne
    ? Number(await store.delete(keyOf(name.toLowerCase())))
    : await store.sift(selectorOf(args), args.all)
  console.log(`purged ${purged}`)
}

async function find(gid: string, store: DiskStore): Promise<Entry<RequestRecord>> {
  const entry = await store.get(keyOf(gid.toLowerCase())).catch((error) => {
    throw error instanceof DamagedEntry ? new Error(`the entry is damaged: ${error.message}`) : error
  })
  if (!entry) throw new Error(`nothing is stored under ${quote(gid)}`)
  return entry as Entry<RequestRecord>
}

function describe({ head }: Entry<RequestRecord>): string {
  const { key, storedAt, expiresAt, status, headers, notes: request } = head
  const linesOf = (flat: string[], mask = (_: string, value: string): string => value): string[] =>
    [...new HeaderList(flat)].map(([name, value]) => `${name}: ${fromByteString(mask(name, value))}`)
  const unkept = request.bodyLength > 0 ? `(a body of ${request.bodyLength} bytes, which was not kept)` : undefined
  const body = request.body ?? unkept
  return [
    `GID:     ${gidIn(key)}`,
    `Stored:  ${tillTime(storedAt)}`,
    `Expires: ${expiresAt - storedAt > TTLS.forever / 2 ? 'never' : tillTime(expiresAt)}`,
    '',
    `${request.method} ${request.url}`,
    ...linesOf(request.headers),
    ...(body === undefined ? [] : ['', body]),
    '',
    `HTTP ${status}`,
    ...linesOf(headers, maskHeader),
  ].join('\n')
}

async function preview({ length }: Entry, body: Body): Promise<string> {
  const message = { body }
  const { bytes, isWhole } = await bufferBody(message, PREVIEW_BYTES)
  discard(message.body)
  const text = new TextDecoder().decode(bytes, { stream: true })
  const note = `(a body of ${length} bytes; --body writes it out)`
  if (/[^\P{Cc}\t\r\n]|\ufffd/u.test(text)) return note
  return text.replaceAll('\r\n', '\n') + (isWhole ? '' : `\n${note}`)
}

export async function show({ words: [gid], body: wantsBody }: Arguments, store: DiskStore): Promise<void> {
  if (gid === undefined) throw new UsageError('scrape show takes a GID')
  const entry = await find(gid, store)
  const body = entry.body()
  if (!wantsBody) return console.log(printable(`${describe(entry)}\n\n${await preview(entry, body)}`))
  for await (const chunk of body instanceof BodyStream ? body : [body ?? new Uint8Array()])
    if (!process.stdout.write(chunk)) await once(process.stdout, 'drain')
}
