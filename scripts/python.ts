import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

/** The folder of a virtual environment under .cache/ that has `packages`. They are installed on first use. */
export function pythonWith(name: string, packages: string[]): string {
  const folder = fileURLToPath(new URL(`../.cache/${name}`, import.meta.url))
  const receipt = `${folder}/installed.txt`
  if (existsSync(receipt) && readFileSync(receipt, 'utf8') === packages.join()) return folder
  execFileSync('python3', ['-m', 'venv', folder], { stdio: 'inherit' })
  execFileSync(`${folder}/bin/pip`, ['install', '--quiet', ...packages], { stdio: 'inherit' })
  writeFileSync(receipt, packages.join())
  return folder
}
