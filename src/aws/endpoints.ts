// Lambda's ARNs and hosts.
import type { Sources } from '../config/data-source.ts'
import { type ClusterConfig, cluster as clusterSchema } from '../upstream/cluster-schema.ts'
import { hostsAt } from '../upstream/url-hosts.ts'

const SUFFIXES: Record<string, string> = {
  aws: 'amazonaws.com',
  'aws-us-gov': 'amazonaws.com',
  'aws-cn': 'amazonaws.com.cn',
  'aws-eusc': 'amazonaws.eu',
  'aws-iso': 'c2s.ic.gov',
  'aws-iso-b': 'sc2s.sgov.gov',
  'aws-iso-e': 'cloud.adc-e.uk',
  'aws-iso-f': 'csp.hci.ic.gov',
}

export interface FunctionArn {
  arn: string
  region: string
  account: string
  name: string
  /** The region's endpoint. */
  host: string
}

export function parseFunctionArn(arn: string): FunctionArn {
  const [, partition = '', region = '', account = '', name = ''] =
    /^arn:(aws[a-z-]*):lambda:([a-z\d-]+):(\d+):function:([\w.-]+)(?::[\w$.-]+)?$/.exec(arn) ?? []
  if (!name) throw new Error('expected `arn:aws:lambda:REGION:ACCOUNT:function:NAME`, and perhaps `:ALIAS`')
  if (!SUFFIXES[partition]) throw new Error(`expected one of the partitions ${Object.keys(SUFFIXES).join(', ')}`)
  return { arn, region, account, name, host: `lambda.${region}.${SUFFIXES[partition]}` }
}

function isLambdaHost(host: string): boolean {
  const [, suffix = ''] =
    /^(?:vpce-[\w-]+\.)?lambda(?:-fips)?\.[a-z\d-]+\.(?:vpce\.)?(.+?)\.?$/.exec(host.toLowerCase()) ?? []
  return suffix === 'api.aws' || Object.values(SUFFIXES).includes(suffix)
}

export function leadsToLambda({ metadata, load_assignment, postern }: ClusterConfig): boolean {
  const marked = metadata?.['com.amazonaws.lambda']?.egress_gateway
  if (marked !== undefined || postern.aws_service) return marked === true || postern.aws_service === 'lambda'
  return load_assignment.endpoints.some(({ lb_endpoints }) =>
    lb_endpoints.some(({ endpoint }) => isLambdaHost(endpoint.address.address)),
  )
}

/** As the SDKs do, lets the environment name another endpoint for a cluster that stands for an AWS service. */
export function withEndpointOverride(config: ClusterConfig, { variable }: Sources): ClusterConfig {
  const service = config.postern.aws_service
  if (!service || variable('AWS_IGNORE_CONFIGURED_ENDPOINT_URLS')?.toLowerCase() === 'true') return config
  const name = [`AWS_ENDPOINT_URL_${service.toUpperCase()}`, 'AWS_ENDPOINT_URL'].find((each) => variable(each))
  if (!name) return config
  const url = variable(name) as string
  if (!/^https?:\/\/[^/?#@]+\/?$/.test(url) || !URL.canParse(url))
    throw new Error(`${name} must be an http:// or https:// URL without a path`)
  const { type, load_assignment, transport_socket } = clusterSchema.parse({ name: config.name, ...hostsAt(url) })
  const isSecure = transport_socket !== undefined
  return {
    ...config,
    type,
    load_assignment,
    transport_socket: isSecure ? (config.transport_socket ?? transport_socket) : undefined,
  }
}
