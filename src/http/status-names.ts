import * as z from 'zod'
import { briefly, message } from '../config/fields.ts'
import { asEnum } from '../config/spelling.ts'

/** Envoy's names for statuses, as runs from a first number. */
const RUNS = {
  200: 'OK Created Accepted NonAuthoritativeInformation NoContent ResetContent PartialContent MultiStatus AlreadyReported',
  226: 'IMUsed',
  300: 'MultipleChoices MovedPermanently Found SeeOther NotModified UseProxy',
  307: 'TemporaryRedirect PermanentRedirect',
  400: `BadRequest Unauthorized PaymentRequired Forbidden NotFound MethodNotAllowed NotAcceptable
    ProxyAuthenticationRequired RequestTimeout Conflict Gone LengthRequired PreconditionFailed PayloadTooLarge URITooLong
    UnsupportedMediaType RangeNotSatisfiable ExpectationFailed`,
  421: 'MisdirectedRequest UnprocessableEntity Locked FailedDependency',
  426: 'UpgradeRequired',
  428: 'PreconditionRequired TooManyRequests',
  431: 'RequestHeaderFieldsTooLarge',
  500: `InternalServerError NotImplemented BadGateway ServiceUnavailable GatewayTimeout HTTPVersionNotSupported
    VariantAlsoNegotiates InsufficientStorage LoopDetected`,
  510: 'NotExtended NetworkAuthenticationRequired',
}

/** By number, with empty strings between. */
export const STATUS_NAMES: string[] = new Array(512).fill('')
for (const [first, run] of Object.entries(RUNS)) {
  for (const [i, name] of run.split(/\s+/).entries()) STATUS_NAMES[Number(first) + i] = name
}

function byNumber(written: unknown): unknown {
  const name = asEnum(written, STATUS_NAMES)
  return name ? STATUS_NAMES.indexOf(name) : written
}

const code = z.int().min(200).max(599)

export const httpStatus = message('HttpStatus', {
  code: briefly<string, typeof code>(code, byNumber, 'a name').describe('Such as 503 or `ServiceUnavailable`.'),
}).transform(({ code }) => code)
