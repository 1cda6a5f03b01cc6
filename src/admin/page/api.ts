const TOKEN_KEY = 'postern-admin-token'

export class Locked extends Error {}

export const keepToken = (token: string): void => sessionStorage.setItem(TOKEN_KEY, token)

export const hasToken = (): boolean => sessionStorage.getItem(TOKEN_KEY) !== null

/** `page` is under this page's own path, wherever that is mounted. */
export async function ask<Answer>(
  page: string,
  query: Record<string, string> = {},
  method = 'GET',
  patienceMs = 60_000,
): Promise<Answer> {
  const token = sessionStorage.getItem(TOKEN_KEY)
  const response = await fetch(
    `${location.origin}${location.pathname.replace(/\/?$/, '/')}${page}?${new URLSearchParams(query)}`,
    {
      method,
      headers: token ? { authorization: `Bearer ${token.replace(/[^ -~]/g, '?')}` } : {},
      signal: AbortSignal.timeout(patienceMs),
    },
  )
  if (response.status === 401) throw new Locked()
  if (!response.ok) throw new Error((await response.text()).trim())
  return response.json()
}
