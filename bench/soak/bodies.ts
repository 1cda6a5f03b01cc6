import { createHash } from 'node:crypto'
import { noise } from '../../test/parity/kit/views.ts'

export const TOKEN = 'Bearer good'
export const LARGEST = 2 * 1024 * 1024
export const IDS = 400

const NOISE = noise(LARGEST + IDS)

/** Each id has other bytes. */
export const bodyFor = (id: number, size: number): Buffer => NOISE.subarray(id, id + size)

export const hashOf = (bytes: Buffer): string => createHash('sha256').update(bytes).digest('hex')
