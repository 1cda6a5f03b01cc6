import type { DiskStore } from '../../platform/node/cache/disk-store.ts'
import type { Arguments } from '../arguments.ts'
import { list, openStore, purge, show } from './inspect.ts'
import { runProxy } from './proxy.ts'
import { dataDirOf, proxySettings, readScrapeConfig } from './settings.ts'

const onStore =
  (command: (args: Arguments, store: DiskStore) => Promise<void>) =>
  (args: Arguments): Promise<void> =>
    command(args, openStore(dataDirOf(args, readScrapeConfig(args.file), process.env)))

export const SCRAPE_COMMANDS = {
  scrape: (args: Arguments): Promise<void> =>
    runProxy(proxySettings(args, readScrapeConfig(args.file), process.env), args),
  'scrape list': onStore(list),
  'scrape show': onStore(show),
  'scrape purge': onStore(purge),
}
