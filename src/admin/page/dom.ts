// Everything on the page is made here, and a string only ever becomes text.
export type Content = Node | string | false | undefined

const present = (content: Content[]): (Node | string)[] =>
  content.filter((each) => each !== false && each !== undefined)

export function element(tag: string, className: string, ...content: Content[]): HTMLElement {
  const made = document.createElement(tag)
  made.className = className
  made.append(...present(content))
  return made
}

export const span = (className: string, ...content: Content[]): HTMLElement => element('span', className, ...content)

export const byId = <Kind extends HTMLElement>(id: string): Kind => document.getElementById(id) as Kind

/** Leaves the page alone if nothing has changed, so that selected text stays selected. */
export function fill(target: Element, ...content: Content[]): void {
  const next = target.cloneNode() as Element
  next.append(...present(content))
  if (!next.isEqualNode(target)) target.replaceChildren(...next.childNodes)
}

/** A heading that starts with `#` is for numbers. */
export function table(headings: string[], rows: Content[][]): HTMLElement {
  const classOf = (column: number): string => (headings[column]?.startsWith('#') ? 'number' : '')
  const head = element('tr', '', ...headings.map((text, i) => element('th', classOf(i), text.replace('#', ''))))
  const body = rows.map((cells) => element('tr', '', ...cells.map((cell, i) => element('td', classOf(i), cell))))
  return element('table', '', headings.length > 0 && head, ...body)
}
