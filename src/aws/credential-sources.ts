// The places where credentials may be, in the order that Envoy tries them.
import { readText } from '../config/data-source.ts'
import type { Platform } from '../platform/platform.ts'
import { messageOf } from '../telemetry/logger.ts'
import type { CredentialProviderConfig } from './schema.ts'
import { profileIn, profileName, readShared } from './shared-files.ts'

export interface Credentials {
  accessKeyId: string
  secretAccessKey: string
  sessionToken?: string | undefined
  expiration?: Date | undefined
}

/** The sources that are a server to ask. */
export interface CredentialFetchers {
  webIdentity(request: { roleArn: string; token: string; sessionName: string; region: string }): Promise<Credentials>
  container(): Promise<Credentials>
  instance(): Promise<Credentials>
}

export interface CredentialSource {
  name: string
  /** Throws to say why it has none. */
  fetch(): Credentials | Promise<Credentials>
}

/** A source that is not in use, as opposed to one that failed. */
export class NotSetUp extends Error {}

function fromFields(accessKeyId?: string, secretAccessKey?: string, sessionToken?: string): Credentials {
  if (!accessKeyId?.trim() || !secretAccessKey?.trim()) throw new NotSetUp('there is no key id with a secret')
  return {
    accessKeyId: accessKeyId.trim(),
    secretAccessKey: secretAccessKey.trim(),
    sessionToken: sessionToken?.trim() || undefined,
  }
}

function usualFile(platform: Platform): string {
  try {
    return readShared('credentials', platform)
  } catch (error) {
    throw new NotSetUp(messageOf(error))
  }
}

function fileSource(
  { credentials_data_source: source, profile }: CredentialProviderConfig['credentials_file_provider'] = {},
  platform: Platform,
): CredentialSource {
  const name = profile ?? profileName(platform)
  return {
    name: `the profile \`${name}\` of the credentials file`,
    fetch() {
      const fields = profileIn(source ? readText(source, platform.sources) : usualFile(platform), name)
      if (fields.role_arn || fields.credential_process)
        throw new Error('`role_arn` and `credential_process` are not supported')
      return fromFields(fields.aws_access_key_id, fields.aws_secret_access_key, fields.aws_session_token)
    },
  }
}

function serverSources(config: CredentialProviderConfig, region: string, platform: Platform) {
  const { sources, loadAwsFetchers: load } = platform
  const { variable } = sources
  if (!load) return {}
  const isContainer =
    variable('AWS_CONTAINER_CREDENTIALS_RELATIVE_URI') || variable('AWS_CONTAINER_CREDENTIALS_FULL_URI')
  const webIdentity = async (): Promise<Credentials> => {
    const given = config.assume_role_with_web_identity_provider
    const filename = variable('AWS_WEB_IDENTITY_TOKEN_FILE')
    const source = given?.web_identity_token_data_source ?? (filename ? { filename } : undefined)
    const roleArn = given?.role_arn ?? variable('AWS_ROLE_ARN')
    if (!source || !roleArn) throw new NotSetUp('AWS_WEB_IDENTITY_TOKEN_FILE and AWS_ROLE_ARN are not both set')
    const sessionName =
      given?.role_session_name ?? (variable('AWS_ROLE_SESSION_NAME') || `postern-${Math.floor(platform.now())}`)
    return (await load()).webIdentity({ roleArn, token: readText(source, sources).trim(), sessionName, region })
  }
  const container = async (): Promise<Credentials> => {
    if (!isContainer) throw new NotSetUp('AWS_CONTAINER_CREDENTIALS_RELATIVE_URI and _FULL_URI are not set')
    return (await load()).container()
  }
  const instance = async (): Promise<Credentials> => {
    if (variable('AWS_EC2_METADATA_DISABLED')?.toLowerCase() === 'true')
      throw new NotSetUp('AWS_EC2_METADATA_DISABLED is true')
    // A container that has a role of its own must not fall back on its machine's.
    if (isContainer && !config.custom_credential_provider_chain) throw new NotSetUp('not asked from a container')
    return (await load()).instance()
  }
  return {
    assume_role_with_web_identity_provider: { name: 'web identity', fetch: webIdentity },
    container_credential_provider: { name: 'the container agent', fetch: container },
    instance_profile_credential_provider: { name: 'instance metadata', fetch: instance },
  }
}

/** `region` is where STS is asked. */
export function credentialSources(
  config: CredentialProviderConfig,
  region: string,
  platform: Platform,
): CredentialSource[] {
  const inline = config.inline_credential
  if (inline)
    return [
      {
        name: 'the config',
        fetch: () => fromFields(inline.access_key_id, inline.secret_access_key, inline.session_token),
      },
    ]
  const variables = ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN']
  const all = {
    environment_credential_provider: {
      name: 'AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY',
      fetch: () => fromFields(...variables.map((name) => platform.sources.variable(name))),
    },
    credentials_file_provider: fileSource(config.credentials_file_provider, platform),
    ...serverSources(config, region, platform),
  }
  return Object.entries(all).flatMap(([field, source]) =>
    source && (!config.custom_credential_provider_chain || field in config) ? source : [],
  )
}
