import { fileURLToPath } from 'node:url'

/** A file of the built package. All of dist/ is in one folder, whichever chunk this code ends up in. */
export const builtFile = (name: string): string => fileURLToPath(new URL(name, import.meta.url))
