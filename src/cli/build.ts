// Writes the Worker that wrangler bundles. All that can be known of the config is checked here, before any deploy.

import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import type { Sources } from '../config/data-source.ts'
import { readDocument } from '../config/document.ts'
import { tour } from '../demo/tour.ts'
import { Gateway } from '../gateway/gateway.ts'
import type { LoadedConfig } from '../gateway/load-full-form.ts'
import { loadAwsSigner } from '../platform/common/aws-ability.ts'
import { loadOtlp } from '../platform/common/otlp-ability.ts'
import { nodeSources } from '../platform/node/platform.ts'
import type { Platform } from '../platform/platform.ts'
import { createWorkersPlatform } from '../platform/workers/platform.ts'
import type { Arguments } from './arguments.ts'
import { isCodeFile, loadFromArguments } from './config-file.ts'
import { builtFile } from './package-files.ts'
import { workerSource } from './worker-source.ts'

/** Builds the gateway as the Worker will, and notes which files it reads. */
export async function checkForEdge(args: Arguments): Promise<{ config: LoadedConfig; files: Map<string, Uint8Array> }> {
  const files = new Map<string, Uint8Array>()
  const secrets = new Set<string>()
  const sources: Sources = {
    file(path) {
      const content = files.get(path) ?? nodeSources.file(path)
      files.set(path, content)
      return content
    },
    variable(name) {
      secrets.add(name)
      return ''
    },
  }
  const config = await loadFromArguments(args, { target: 'workers', listener: args.listener, sources })
  // The variables that this looks at are settings that the Worker can do without.
  const platform = createWorkersPlatform({ ...sources, variable: () => '' }, { loadAwsSigner, loadOtlp }, 'off')
  const parseFile: Platform['parseFile'] = (bytes, name) => {
    if (!files.has(name)) return platform.parseFile(bytes, name)
    const document = readDocument(bytes, name)
    files.set(name, Buffer.from(JSON.stringify(document.value)))
    return document
  }
  new Gateway(config, { ...platform, parseFile })
  for (const name of secrets)
    console.error(
      `notice: the Worker needs the secret \`${name}\`: put it in .dev.vars, and run \`wrangler secret put ${name}\``,
    )
  return { config, files }
}

export async function build(args: Arguments): Promise<void> {
  const { config, files } = await checkForEdge(args)
  const out = resolve(args.out ?? '.postern/worker.js')
  const module = args.file === undefined ? builtFile('demo.js') : isCodeFile(args.file) && args.file
  writeIfChanged(out, await workerSource(module || config.canonical, files, args.listener, out))
  if (!args.file && process.env.WRANGLER_COMMAND === 'dev') console.log(tour('http://localhost:8787'))
}

/** wrangler builds again whenever a watched file is written, so an idle write could start a loop. */
function writeIfChanged(path: string, content: string): void {
  mkdirSync(dirname(path), { recursive: true })
  if (readFileSync(path, { encoding: 'utf8', flag: 'a+' }) !== content) writeFileSync(path, content)
}
