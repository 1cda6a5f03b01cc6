// ~/.aws/credentials and ~/.aws/config.
import type { Platform } from '../platform/platform.ts'

export type Profile = Record<string, string | undefined>

const FILES = { credentials: 'AWS_SHARED_CREDENTIALS_FILE', config: 'AWS_CONFIG_FILE' }

export const profileName = ({ sources: { variable } }: Platform): string =>
  variable('AWS_PROFILE') || variable('AWS_DEFAULT_PROFILE') || variable('DEFAULT_AWS_PROFILE') || 'default'

export function profileIn(ini: string, name: string): Profile {
  const profile: Profile = {}
  let section: string | undefined
  for (const line of ini.split('\n').map((each) => each.replace(/(^|\s)[#;].*/s, '').trimEnd())) {
    section = /^\s*\[\s*(?:profile\s+)?(.*?)\s*\]$/.exec(line)?.[1] ?? section
    const [, key, value] = /^\s*(\w+)\s*=\s*(.*)$/.exec(line) ?? []
    if (key && section === name) profile[key.toLowerCase()] = value
  }
  return profile
}

function pathOfShared(kind: keyof typeof FILES, { sources: { variable } }: Platform): string {
  const home = variable('HOME') || variable('USERPROFILE') || '~'
  return (variable(FILES[kind]) || `~/.aws/${kind}`).replace(/^~(?=\/)/, () => home)
}

/** Throws if the file cannot be read. A Worker has none, and its build must not take in those of the machine. */
export function readShared(kind: keyof typeof FILES, platform: Platform): string {
  if (platform.name === 'workers') throw new Error('a Worker has no such file')
  return new TextDecoder().decode(platform.sources.file(pathOfShared(kind, platform)))
}
