// The text of the Worker that `postern build` writes.
import { readdirSync } from 'node:fs'
import { dirname, relative, resolve, sep } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { Plain } from '../config/fields.ts'
import type { FilterDefinition } from '../http/filter.ts'
import { builtFile } from './package-files.ts'

/** A loader, its file in dist/edge, and what in an `@type` calls for it. */
const LOADERS = [
  { name: 'loadAwsSigner', file: 'aws-ability.js', wantedBy: '.aws_request_signing.' },
  { name: 'loadOtlp', file: 'otlp-ability.js', wantedBy: '.OpenTelemetryConfig' },
]

/** The edge never uses a private key, Redis's URL or a token for STS, so none is uploaded. */
function withoutKeys(field: string, value: unknown): unknown {
  const isSource = typeof value === 'object' && value !== null && ('inline_string' in value || 'inline_bytes' in value)
  return isSource && ['private_key', 'password', 'url', 'web_identity_token_data_source'].includes(field)
    ? { inline_string: '' }
    : value
}

/** Each filter has a module of its own in dist/edge. */
async function filtersIn(json: string): Promise<{ name: string; file: string }[]> {
  const found = []
  for (const file of readdirSync(builtFile('edge')).filter((each) => each.startsWith('filter-'))) {
    const exported: Record<string, Partial<FilterDefinition>> = await import(
      pathToFileURL(builtFile(`edge/${file}`)).href
    )
    for (const [name, { type, override }] of Object.entries(exported))
      if ([type, override?.type].some((each) => each && json.includes(JSON.stringify(each)))) found.push({ name, file })
  }
  return found
}

/** `config` is a module to import, or a config in its full form. `out` is where the text will be saved. */
export async function workerSource(
  config: string | Plain,
  files: Map<string, Uint8Array>,
  listener: string | undefined,
  out: string,
): Promise<string> {
  const importOf = (names: string, file: string): string =>
    `import ${names} from ${JSON.stringify(`./${relative(dirname(out), resolve(file)).split(sep).join('/')}`)}\n`
  const contents = [...files].map(
    ([path, bytes]) => `[${JSON.stringify(path)}]: decode('${Buffer.from(bytes).toString('base64')}')`,
  )
  const options = `{ listener: ${JSON.stringify(listener)}, files: { ${contents.join(', ')} }, notices: false }`
  const whole = (imports: string[], app: string): string => `// Written by \`postern build\`.
${imports.join('')}
const decode = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0))

export default ${app}
`
  if (typeof config === 'string')
    return whole(
      [importOf('{ createGateway }', builtFile('worker.js')), importOf('config', config)],
      `createGateway(config, ${options})`,
    )

  const json = JSON.stringify(config, withoutKeys)
  const [filters, loaders] = [await filtersIn(json), LOADERS.filter(({ wantedBy }) => json.includes(wantedBy))]
  const parts = [{ name: 'createLeanGateway', file: 'lean.js' }, ...filters, ...loaders]
  const [filterNames, loaderNames] = [filters, loaders].map((list) => list.map(({ name }) => name).join(', '))
  return whole(
    parts.map(({ name, file }) => importOf(`{ ${name} }`, builtFile(`edge/${file}`))),
    `createLeanGateway(${json}, [${filterNames}], { ${loaderNames} }, ${options})`,
  )
}
