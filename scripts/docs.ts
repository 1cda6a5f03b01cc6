// `npm run docs` writes docs/options.md, and the parts of other pages that are marked as generated.
import { globSync, readFileSync, writeFileSync } from 'node:fs'
import { parse } from 'yaml'
import { Gateway } from '../src/gateway/gateway.ts'
import { loadConfig } from '../src/gateway/load.ts'
import { createNodePlatform } from '../src/platform/node/platform.ts'
import { optionSections } from './option-tables.ts'

const HEAD = `# Options

Every field that Postern reads, made from its schemas by \`npm run docs\`. Start from [ShortConfig](#shortconfig) for
the short form, or from [Bootstrap](#bootstrap) for Envoy's. A field that is *ignored* loads with a notice. One that is
*refused*, or is not named here, stops the load.
`

/** The stats that the page's first example has. In a pattern, a word in capitals stands for any one level. */
function statsOf(page: string, patterns: string[]): string {
  const example = parse(/```yaml\n(.*?)```/s.exec(page)[1])
  const { all } = new Gateway(loadConfig(example, { target: 'any' }), createNodePlatform('off')).stats
  const rows = patterns.flatMap((pattern) => {
    const prefix = new RegExp(`^${pattern.replaceAll('.', '\\.').replace(/[A-Z_]{4,}/g, '[^.]+')}\\.`)
    const own = [...all].filter(([name]) => prefix.test(name))
    if (own.length === 0) throw new Error(`the example has no stats under ${pattern}`)
    return [...Map.groupBy(own, ([, { kind }]) => kind)].map(([kind, stats]) => {
      const names = new Set(stats.map(([name]) => `\`${name.replace(prefix, '')}\``))
      return `| \`${pattern}.\` | ${kind} | ${[...names].sort().join(', ')} |\n`
    })
  })
  return `| Under | Kind | Names |\n|---|---|---|\n${rows.join('')}`
}

/** What each generated file should hold, by its path. */
export function generatedPages(): Map<string, string> {
  const sections = optionSections()
  const optionsOf = (titles: string[]): string =>
    titles.map((title) => sections.get(title).replace(/^## /, '### ').replaceAll('](#', '](options.md#')).join('\n')
  const pages = globSync('docs/*.md').map((path): [string, string] => {
    const page = readFileSync(path, 'utf8')
    const filled = page.replace(
      /(<!-- generated (options|stats): ([^\n]*) -->\n).*?(<!-- end -->)/gs,
      (_, start, kind, words, end) => {
        return `${start}${kind === 'options' ? optionsOf(words.split(' ')) : statsOf(page, words.split(' '))}${end}`
      },
    )
    return [path, filled]
  })
  return new Map([...pages, ['docs/options.md', [HEAD, ...sections.values()].join('\n')]])
}

if (import.meta.main) for (const [path, content] of generatedPages()) writeFileSync(path, content)
