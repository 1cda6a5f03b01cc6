// wrangler does the same for a library that calls `require('buffer')`.
export { Buffer } from 'node:buffer'
