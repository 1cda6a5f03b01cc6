// The AWS SDK's own providers. Each is loaded when it is first needed, and reads its `AWS_*` variables itself.
import type { CredentialFetchers, Credentials } from '../../aws/credential-sources.ts'

const TIMEOUT_MS = 5000
const METADATA_TIMEOUT_MS = 1000 * (Number(process.env.AWS_METADATA_SERVICE_TIMEOUT) || 1)

const ignore = (): void => {}
const logger = { debug: ignore, info: ignore, warn: ignore, error: ignore }

async function bounded(fetching: Promise<Credentials>): Promise<Credentials> {
  let timer: NodeJS.Timeout | undefined
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(reject, TIMEOUT_MS, new Error('it did not answer in time'))
  })
  try {
    return await Promise.race([fetching, late])
  } catch (error) {
    // A parser's error quotes the reply, which may hold a secret.
    throw /SyntaxError|JSON|XML|Deserialization/.test(String(error)) ? new Error('its reply could not be read') : error
  } finally {
    clearTimeout(timer)
  }
}

export const webIdentity: CredentialFetchers['webIdentity'] = async ({ roleArn, token, sessionName, region }) => {
  const { fromWebToken } = await import('@aws-sdk/credential-provider-web-identity')
  const requestHandler = { connectionTimeout: TIMEOUT_MS, socketTimeout: TIMEOUT_MS }
  const clientConfig = { region, maxAttempts: 1, requestHandler, logger }
  return bounded(fromWebToken({ roleArn, webIdentityToken: token, roleSessionName: sessionName, clientConfig })())
}

export async function container(): Promise<Credentials> {
  const { fromHttp } = await import('@aws-sdk/credential-provider-http')
  return bounded(fromHttp({ maxRetries: 0, timeout: TIMEOUT_MS, logger })())
}

export async function instance(): Promise<Credentials> {
  const { fromInstanceMetadataSource } = await import('@smithy/credential-provider-imds')
  return bounded(fromInstanceMetadataSource({ maxRetries: 0, timeout: METADATA_TIMEOUT_MS, logger })())
}
