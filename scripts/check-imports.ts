// Checks the two rules of docs/architecture.md: imports point down the layers, and only the top ones name a runtime.
import { globSync, readFileSync } from 'node:fs'
import { isBuiltin } from 'node:module'
import { dirname, join } from 'node:path'

/** From the top. A file is in the first layer that matches it. */
const LAYERS = [
  /^src\/\w+\.ts$/,
  /^src\/(platform\/(node|workers|common)|cli|admin|library|demo)\//,
  /^src\/(gateway|short-form)\//,
  /^src\/filters\//,
  /^src\//,
]
const MAY_NAME_A_RUNTIME = /^src\/(\w+\.ts$|platform\/(node|workers|common)\/|cli\/)/

const layerOf = (file: string): number => LAYERS.findIndex((layer) => layer.test(file))

function faultIn(file: string, specifier: string): string | undefined {
  if (specifier.startsWith('.')) {
    const target = join(dirname(file), specifier)
    if (layerOf(target) < layerOf(file)) return 'it is in a higher layer'
    const needsNode = /^src\/(platform\/node|cli)\//
    if (needsNode.test(target) && !needsNode.test(file) && !/^src\/(node|index)\.ts$/.test(file))
      return 'it needs Node, and this file also runs on Workers'
  }
  const namesRuntime = isBuiltin(specifier) || specifier.startsWith('cloudflare:')
  return namesRuntime && !MAY_NAME_A_RUNTIME.test(file) ? 'only platform/, cli/ and the entries may' : undefined
}

for (const file of globSync('src/**/*.ts')) {
  for (const [, specifier] of readFileSync(file, 'utf8').matchAll(/(?:\bfrom|\bimport)[ (]'([^']+)'/g)) {
    const fault = faultIn(file, specifier)
    if (!fault) continue
    console.error(`${file} cannot import ${specifier}: ${fault}`)
    process.exitCode = 1
  }
}
