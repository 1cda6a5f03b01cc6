// A request target is a path and a query, exactly as the client wrote them.

export function pathOf(target: string): string {
  const question = target.indexOf('?')
  return question < 0 ? target : target.slice(0, question)
}

/** The query with its `?`, or an empty string. */
export const queryOf = (target: string): string => target.slice(pathOf(target).length)

/** The first value of a parameter, not decoded. A parameter without `=` has an empty value. */
export function queryParameter(target: string, name: string): string | undefined {
  const pairs = queryOf(target).slice(1).split('&')
  return pairs.find((pair) => pair === name || pair.startsWith(`${name}=`))?.slice(name.length + 1)
}

/** The byte that an escape such as `%2F` stands for. */
export const decodeEscape = (written: string): string => String.fromCharCode(Number.parseInt(written.slice(1), 16))

/** Whether a URL parser would move this path: it has a `.` or `..` segment, escaped or not, or a backslash. */
export const movesWhenParsed = (path: string): boolean => /\\|\/(\.|%2e){1,2}(\/|$)/i.test(path)

/** What may stand in a request line. */
export const VALID_TARGET = /^[\x21-\x7e]+$/

/** A host and perhaps a port, with nothing that would end the authority of a URL. */
export const VALID_AUTHORITY = /^[\w!$%&'()*+,.:;=[\]~-]+$/
