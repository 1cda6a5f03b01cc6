// The local CA on disk. `ca-key.pem` holds all of it, and `ca.pem` is a copy of the part that clients may have.
import { existsSync } from 'node:fs'
import { chmod, link, mkdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { unlessMissing } from '../cache/file-calls.ts'

const VERSION = 1

export interface CaPems {
  key: string
  certificate: string
}

export const caPathIn = (folder: string): string => join(folder, 'ca.pem')
export const caKeyPathIn = (folder: string): string => join(folder, 'ca-key.pem')

function parse(text: string, path: string): CaPems {
  const [, version] = /^Postern CA, format (\d+)\r?\n/.exec(text) ?? []
  const [key, certificate] = ['PRIVATE KEY', 'CERTIFICATE'].map(
    (label) => new RegExp(`-----BEGIN ${label}-----[^-]+-----END ${label}-----`).exec(text)?.[0],
  )
  if (version && Number(version) !== VERSION)
    throw new Error(`${path} has format ${version}, which needs a later Postern`)
  if (!version || !key || !certificate)
    throw new Error(`${path} is damaged; restore it, or remove it and ca.pem for a new CA`)
  return { key, certificate: `${certificate}\n` }
}

/** Of two processes that start at once, one wins, and neither sees half a file. */
async function writeOnce(path: string, content: string): Promise<void> {
  const draft = `${path}.${process.pid}.tmp`
  try {
    await writeFile(draft, content, { mode: 0o600, flush: true })
    // Some file systems have no links.
    await link(draft, path).catch((error) => (error.code === 'EEXIST' ? undefined : rename(draft, path)))
  } finally {
    await rm(draft, { force: true })
  }
}

export async function openCaFiles(folder: string, create: () => Promise<CaPems>): Promise<CaPems> {
  const [certificatePath, keyPath] = [caPathIn(folder), caKeyPathIn(folder)]
  const wasPublished = existsSync(certificatePath)
  if (!existsSync(keyPath)) {
    // Clients may trust the old one, so it is never replaced unasked.
    if (wasPublished) throw new Error(`${keyPath} is missing; restore it, or remove ca.pem for a new CA`)
    const { key, certificate } = await create()
    await mkdir(folder, { recursive: true, mode: 0o700 })
    await writeOnce(keyPath, `Postern CA, format ${VERSION}\n${key.trim()}\n${certificate.trim()}\n`)
  }
  if ((await stat(keyPath)).mode & 0o077) await chmod(keyPath, 0o600)
  const pems = parse(await readFile(keyPath, 'utf8'), keyPath)
  if ((await readFile(certificatePath, 'utf8').catch(unlessMissing)) !== pems.certificate)
    await writeFile(certificatePath, pems.certificate)
  return pems
}
