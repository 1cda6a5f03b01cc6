// Headers whose repeats Envoy joins with commas. All others keep their separate lines.
const among = (names: string): ((name: string) => boolean) => {
  const set = new Set(`cache-control content-encoding content-type proxy-status via x-request-id ${names}`.split(/\s+/))
  return (name) => set.has(name)
}

export const isOneLineInRequest = among(`accept accept-encoding access-control-request-headers
  access-control-request-method authorization if-match if-modified-since if-none-match if-range if-unmodified-since
  origin pragma referer user-agent x-forwarded-client-cert x-forwarded-for x-forwarded-host x-forwarded-port
  x-forwarded-proto`)

export const isOneLineInResponse = among(`access-control-allow-credentials access-control-allow-headers
  access-control-allow-methods access-control-allow-origin access-control-expose-headers access-control-max-age age
  date etag expires last-modified location server vary`)
