import { explainRequest } from '../gateway/explain.ts'
import { Gateway } from '../gateway/gateway.ts'
import { createNodePlatform } from '../platform/node/platform.ts'
import type { Arguments } from './arguments.ts'
import { loadFromArguments } from './config-file.ts'

export async function explain(args: Arguments): Promise<void> {
  const [method = '', url = ''] = args.words
  const platform = createNodePlatform('off')
  // No header value is worked out, so a secret need not be set.
  const sources = { file: platform.sources.file }
  const gateway = new Gateway(await loadFromArguments(args, { target: 'any', sources }), {
    ...platform,
    sources: { ...sources, variable: (name) => platform.sources.variable(name) ?? '' },
  })
  for (const [label, text] of explainRequest(gateway, {
    method,
    url,
    headers: args.header ?? [],
    listener: args.listener,
  }))
    console.log(`${label.padEnd(14)}${text}`)
}
