import { execFileSync } from 'node:child_process'
import { chromium } from 'playwright-core'

/** Debian's Chromium, which can look up no name. */
export const launchBrowser = () =>
  chromium.launch({
    executablePath: String(execFileSync('sh', ['-c', 'command -v chromium'])).trim(),
    args: ['--disable-background-networking', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  })
