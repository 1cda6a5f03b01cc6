const STOPS: [options: string, path: string, shows: string][] = [
  ['-i', '/hello', 'a proxied reply, with a header from a filter of our own'],
  ['', '/api/users?id=7', 'a rewrite, and the headers that the origin gets'],
  ['', '/tagged', 'set_metadata and header_mutation'],
  ['-N', '/stream', 'a body that streams'],
  ['-i', '/old', 'a redirect'],
  ['-i', '/teapot', 'a direct response'],
  ["-H 'authorization: Bearer demo'", '/private', 'Hono middleware as a filter'],
  ['--path-as-is', '/api/%2e%2e/private', 'a path is normalised first, so this needs the token too'],
  ["-H 'x_user: 1'", '/hello', 'the header validator refuses a name with an underscore'],
  ["-H 'authorization: Bearer ada'", '/members', 'external authorization, which tells the origin who it is'],
  ['', '/signed/a@b', 'a request signed for S3'],
  ['', '/function?a=1', 'the event that a Lambda function gets'],
  ['-i', '/zipped', 'the decompressor'],
  ['-i', '/buffered', '/stream, buffered, and so with a length'],
  ['-N', '/trickle', 'a bandwidth limit of 1 KiB a second'],
  ['', '/flaky', 'a retry after a 503'],
  ['-i', '/slow', 'a route timeout'],
  ['-i', '/cached', 'the HTTP cache: ask twice, and look at Cache-Status'],
  ["-i -H 'x-dh-cache-freshness: minute'", '/scraped', 'the scraper cache: ask twice, and look at X-DH-*'],
  ['-i -o -', '/dns-query?dns=AAABAAABAAAAAAAABGRlbW8EdGVzdAAAAQAB', 'DNS over HTTPS: the address of demo.test'],
]

/** The curl lines to try on a demo at `base`. */
export function tour(base: string): string {
  const lines = STOPS.map(
    ([options, path, shows]) => `  # ${shows}\n  ${['curl', options, `'${base}${path}'`].filter(Boolean).join(' ')}\n`,
  )
  return `No config was given, so this is Postern's demo. Try:\n\n${lines.join('')}`
}
