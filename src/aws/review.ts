import type { Problem } from '../config/problems.ts'
import type { CredentialProviderConfig } from './schema.ts'

/** What a filter that needs credentials has to say at the edge. */
export function reviewAtEdge(provider: CredentialProviderConfig): Omit<Problem, 'path'>[] {
  if (provider.inline_credential || provider.credentials_file_provider?.credentials_data_source)
    return [
      {
        severity: 'notice',
        message: "these AWS credentials are uploaded with the Worker's code; Workers secrets are safer",
      },
    ]
  if (provider.custom_credential_provider_chain && !provider.environment_credential_provider)
    return [
      {
        severity: 'error',
        message: 'none of these sources of AWS credentials exists at the edge; use Workers secrets',
      },
    ]
  return [
    {
      severity: 'notice',
      message:
        'at the edge, AWS credentials are the secrets `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY`, and a missing `region` is `AWS_REGION`',
    },
  ]
}
