import type { Platform } from '../platform/platform.ts'
import { profileIn, profileName, readShared } from './shared-files.ts'

export const REGION = /^[a-z\d-]+$/
export const REGION_SET = /^[a-z\d*-]+(, ?[a-z\d*-]+)*$/

const CHAINS = {
  region: { variables: ['AWS_REGION', 'AWS_DEFAULT_REGION'], field: 'region', pattern: REGION },
  set: { variables: ['AWS_SIGV4A_SIGNING_REGION_SET'], field: 'sigv4a_signing_region_set', pattern: REGION_SET },
}

/** The region, or for SigV4A the set of them, that the environment or the shared files name. Throws if none does. */
export function findRegion(kind: keyof typeof CHAINS, platform: Platform): string {
  const { variables, field, pattern } = CHAINS[kind]
  function inFile(file: 'credentials' | 'config'): string | undefined {
    try {
      return profileIn(readShared(file, platform), profileName(platform))[field]
    } catch {
      return undefined
    }
  }
  const found =
    variables.map((name) => platform.sources.variable(name)).find(Boolean) || inFile('credentials') || inFile('config')
  if (found && pattern.test(found)) return found
  const places = `${variables.join(', ')}, or \`${field}\` in AWS's credentials or config file`
  throw new Error(
    found
      ? `the AWS region in ${places} is not valid`
      : `no AWS region was found; set the filter's \`region\`, ${places}`,
  )
}
