// scripts/build.js writes generated.js, from page/ and package.json.
export const VERSION: string
export const PAGE: { markup: string; style: string; script: string }
