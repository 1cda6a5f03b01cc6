import { parseArgs } from 'node:util'
import { quote, suggest } from '../config/problems.ts'
import { LOG_LEVELS, type LogLevel } from '../telemetry/logger.ts'

export const USAGE = `Usage: postern [COMMAND] [OPTIONS]

Commands
  run                  Serve a config, or the demo when there is none (the default)
  check                Report all that is wrong with a config. Opens no socket, resolves no name
  expand               Print a config in Envoy's full form
  explain METHOD URL   Say which route, filters and cluster a request would get, and why
  build                Write a Worker for wrangler to serve or deploy
  scrape               Run a caching forward proxy for scrapers, on 127.0.0.1:2933
  scrape list [HOST]   List its stored pages
  scrape show GID      Print a stored request and its reply
  scrape purge [GID | HOST]
                       Delete stored pages

Options
  -c, --config-path FILE   YAML, JSON or TypeScript; else $POSTERN_CONFIG
  -l, --log-level LEVEL    run: trace, debug, info, warn, error, critical or off
      --mode MODE          run: serve, or validate, which is the same as check
      --concurrency N      run: how many workers; else one for each core
      --watch              run: reload when the config or a file that it names is saved
      --drain-time-s N     run, scrape: how long SIGTERM lets work finish; else 30
      --port N             run: the demo's port; else 8080
      --admin-port N       run: the demo's admin port; else 9901. scrape: opens one
      --edge               check: for Workers, not Node
      --json               expand: JSON, not YAML
  -H, --header 'A: B'      explain: a request header; may be repeated
      --listener NAME      explain, build, check --edge: which listener; else $POSTERN_LISTENER or the first
      --out FILE           build: where to write; else .postern/worker.js
  -h, --help
      --version

Options of scrape
  -c, --config-path FILE   YAML with Till's \`cache:\` block
      --data-dir FOLDER    For the CA and the store; else ~/.local/share/postern
      --port N, --host IP  Where to listen. Any address but loopback needs credentials
      --credentials U:P    What clients must give; better, $POSTERN_PROXY_CREDENTIALS
      --allow TARGET       A private address, range or name that may be reached; may be repeated
      --upstream-proxy URL Fetch through this proxy; better, $POSTERN_UPSTREAM_PROXY
      --origin-ca FILE     The CAs to trust for origins
      --offline            Serve only what is stored
      --older-than AGE     list, purge: only pages this old, as 12h, 3d or week
      --all                purge: every page
      --body               show: write out the reply's body alone
`

const OPTIONS = {
  'config-path': { type: 'string', short: 'c' },
  'log-level': { type: 'string', short: 'l' },
  mode: { type: 'string' },
  concurrency: { type: 'string' },
  watch: { type: 'boolean' },
  'drain-time-s': { type: 'string' },
  port: { type: 'string' },
  'admin-port': { type: 'string' },
  edge: { type: 'boolean' },
  json: { type: 'boolean' },
  header: { type: 'string', short: 'H', multiple: true },
  listener: { type: 'string' },
  out: { type: 'string' },
  'data-dir': { type: 'string' },
  host: { type: 'string' },
  credentials: { type: 'string' },
  allow: { type: 'string', multiple: true },
  'upstream-proxy': { type: 'string' },
  'origin-ca': { type: 'string' },
  offline: { type: 'boolean' },
  'older-than': { type: 'string' },
  all: { type: 'boolean' },
  body: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean' },
} as const

/** The options that each command takes beside the config, and how many words may follow its name. */
const COMMANDS = {
  run: { options: ['log-level', 'mode', 'concurrency', 'watch', 'drain-time-s', 'port', 'admin-port'], words: 0 },
  check: { options: ['edge', 'listener', 'log-level'], words: 0 },
  expand: { options: ['json'], words: 0 },
  explain: { options: ['header', 'listener'], words: 2 },
  build: { options: ['listener', 'out'], words: 0 },
  scrape: {
    options: [
      'log-level',
      'data-dir',
      'port',
      'host',
      'credentials',
      'allow',
      'upstream-proxy',
      'origin-ca',
      'offline',
      'admin-port',
      'drain-time-s',
    ],
    words: 0,
  },
  'scrape list': { options: ['data-dir', 'older-than'], words: 1 },
  'scrape show': { options: ['data-dir', 'body'], words: 1 },
  'scrape purge': { options: ['data-dir', 'older-than', 'all'], words: 1 },
}
export type Command = keyof typeof COMMANDS

export class UsageError extends Error {}

function oneOf<Value extends string>(found: string, known: readonly Value[], what: string): Value {
  if (known.includes(found as Value)) return found as Value
  throw new UsageError(`unknown ${what} ${quote(found)}${suggest(found, known)}`)
}

function wholeNumber(value: string | undefined, option: string, most: number): number | undefined {
  if (value === undefined) return undefined
  if (/^\d+$/.test(value) && Number(value) <= most) return Number(value)
  throw new UsageError(`--${option} takes a whole number up to ${most}, found ${quote(value)}`)
}

function parse(args: string[]) {
  const { tokens } = parseArgs({ args, options: OPTIONS, strict: false, tokens: true })
  const known = Object.keys(OPTIONS).map((name) => `--${name}`)
  for (const token of tokens)
    if (token.kind === 'option' && !(token.name in OPTIONS)) oneOf(token.rawName, known, 'option')
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true })
  } catch (error) {
    throw new UsageError((error as Error).message.split('\n')[0])
  }
}

export function readArguments(args: string[], env: NodeJS.ProcessEnv) {
  const { values, positionals } = parse(args)
  const [first = 'run', ...words] = positionals
  const isScrape = first === 'scrape'
  const name = isScrape ? [first, ...words.splice(0, 1)].join(' ') : first
  if (/\.\w+$/.test(name)) throw new UsageError(`name a config with -c, as in: postern -c ${name}`)
  const named = oneOf(name, Object.keys(COMMANDS) as Command[], 'command')
  const asksAbout = values.help || values.version
  const stray = Object.keys(values).find(
    (option) => option !== 'config-path' && !COMMANDS[named].options.includes(option),
  )
  if (stray && !asksAbout) throw new UsageError(`${named} does not take --${stray}`)
  if (named === 'explain' && words.length !== 2 && !asksAbout) throw new UsageError('explain takes a method and a URL')
  const extra = words[COMMANDS[named].words]
  if (extra !== undefined && !asksAbout)
    throw new UsageError(`unexpected ${quote(extra)}${isScrape ? '' : '; name a config with -c'}`)
  const file = values['config-path'] ?? ((!isScrape && env.POSTERN_CONFIG) || undefined)
  if (file === '') throw new UsageError('-c needs a file name')
  if (file && !isScrape && (values.port ?? values['admin-port']))
    throw new UsageError('--port and --admin-port are for the demo; a config names its own')
  if (values.watch && !file) throw new UsageError('--watch needs a config; name one with -c')
  // Envoy takes 0 as 1 too.
  const concurrency = wholeNumber(values.concurrency, 'concurrency', 1024)
  const level = values['log-level'] === 'warning' ? 'warn' : (values['log-level'] ?? 'info')
  return {
    ...values,
    command: oneOf(values.mode ?? 'serve', ['serve', 'validate'], 'mode') === 'validate' ? 'check' : named,
    words,
    file,
    listener: values.listener ?? (env.POSTERN_LISTENER || undefined),
    logLevel: oneOf<LogLevel>(level, LOG_LEVELS, 'log level'),
    concurrency: concurrency === 0 ? 1 : concurrency,
    drainSeconds: wholeNumber(values['drain-time-s'], 'drain-time-s', 86_400) ?? 30,
    port: wholeNumber(values.port, 'port', 65_535),
    adminPort: wholeNumber(values['admin-port'], 'admin-port', 65_535),
  }
}

export type Arguments = ReturnType<typeof readArguments>
