import * as z from 'zod'
import { dataSource } from '../config/data-source.ts'
import { annotate, flag, message, text } from '../config/fields.ts'

const secret = annotate(
  z
    .string()
    .regex(/^[\x21-\x7e]*$/, 'expected printable ASCII')
    .refine(
      (value) => !value.startsWith('%ENVIRONMENT('),
      'this is taken as it is; leave it out, and set the `AWS_*` variables',
    ),
  { secret: true },
)
const required = secret.refine(Boolean, 'expected some text')

export const inlineCredentials = annotate(
  message('AwsCredentials', {
    access_key_id: required.describe('The id.'),
    secret_access_key: required.describe('The secret.'),
    session_token: secret.optional().describe('For temporary credentials.'),
  }),
  { secret: true },
)

const webIdentity = message('WebIdentityProvider', {
  role_arn: text.optional().describe('Else `AWS_ROLE_ARN`.'),
  role_session_name: text.optional().describe('Else `AWS_ROLE_SESSION_NAME`.'),
  web_identity_token_data_source: dataSource
    .optional()
    .describe('Read at each refresh; else `AWS_WEB_IDENTITY_TOKEN_FILE`.'),
})

const credentialsFile = message('CredentialsFileProvider', {
  credentials_data_source: dataSource.optional().describe('Else `AWS_SHARED_CREDENTIALS_FILE`, or ~/.aws/credentials.'),
  profile: text.optional().describe('Else `AWS_PROFILE`, or `default`.'),
})

const chosen = z.object({}).optional().describe('Puts this source in a custom chain.')

export const credentialProvider = message(
  'AwsCredentialProvider',
  {
    inline_credential: inlineCredentials.optional().describe('Used in place of every other source.'),
    credentials_file_provider: credentialsFile
      .optional()
      .describe('Another file or profile, for when the variables have no keys.'),
    assume_role_with_web_identity_provider: webIdentity.optional().describe('Another role or token.'),
    environment_credential_provider: chosen,
    container_credential_provider: chosen,
    instance_profile_credential_provider: chosen,
    custom_credential_provider_chain: flag().describe('Uses only the sources that are named here.'),
  },
  {
    refused: [
      'iam_roles_anywhere_credential_provider',
      'config_credential_provider',
      'assume_role_credential_provider',
    ],
  },
).refine(
  (provider) => !provider.custom_credential_provider_chain || Object.keys(provider).length > 1,
  'a custom chain needs a source',
)
export type CredentialProviderConfig = Partial<z.output<typeof credentialProvider>>
