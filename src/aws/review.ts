import type { Problem } from '../config/problems.ts'
import type { CredentialProviderConfig } from './schema.ts'

/** Clusters by which Envoy's pages redirect the search for credentials, and the variable that does so here. */
const CREDENTIAL_CLUSTERS = {
  sts_token_service_internal: 'AWS_ENDPOINT_URL_STS',
  ec2_instance_metadata_server_internal: 'AWS_EC2_METADATA_SERVICE_ENDPOINT',
  ecs_task_metadata_server_internal: 'AWS_CONTAINER_CREDENTIALS_FULL_URI',
}

export const reviewCredentialClusters = (clusters: readonly { name: string }[]): Omit<Problem, 'path'>[] =>
  Object.entries(CREDENTIAL_CLUSTERS)
    .filter(([prefix]) => clusters.some(({ name }) => name.startsWith(prefix)))
    .map(([name, variable]) => ({
      severity: 'warning',
      message: `credentials are not fetched through the cluster \`${name}\`; set \`${variable}\``,
    }))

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
