import { element, fill, span } from './dom.ts'

const LONGEST_MS = 300_000
const SHORTEST_MS = 30_000

export interface Series {
  label: string
  colour: string
}

function shape(tag: string, attributes: Record<string, string | number>, text = ''): SVGElement {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag)
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value))
  made.textContent = text
  return made
}

function roundedUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value))
  return power * ([1, 2, 3, 5].find((step) => step * power >= value) ?? 10)
}

/** The latest figures, over lines of their last five minutes. */
export class Chart {
  readonly #series: Series[]
  readonly #show: (value: number) => string
  readonly #leastTop: number
  readonly #figures = element('div', 'figures')
  readonly #drawing = shape('svg', { class: 'chart', role: 'img' })
  #points: { time: number; values: (number | undefined)[] }[] = []

  constructor(card: HTMLElement, series: Series[], show: (value: number) => string, leastTop: number) {
    this.#series = series
    this.#show = show
    this.#leastTop = leastTop
    this.#drawing.setAttribute('aria-label', `${card.querySelector('h2')?.textContent} over time`)
    card.querySelector('h2')?.after(this.#figures, this.#drawing)
    this.#showFigures([])
  }

  /** A value that is undefined leaves a gap. */
  add(time: number, values: (number | undefined)[]): void {
    this.#points = [...this.#points.filter((point) => point.time > time - LONGEST_MS), { time, values }]
    this.#showFigures(values)
    this.#draw(time)
  }

  #showFigures(values: (number | undefined)[]): void {
    const figures = this.#series.map(({ label, colour }, i) =>
      span('quiet', element('b', colour, values[i] === undefined ? '–' : this.#show(values[i])), label),
    )
    fill(this.#figures, ...figures)
  }

  #draw(now: number): void {
    const { width, height } = this.#drawing.getBoundingClientRect()
    const [roof, floor] = [14, height - 14]
    const spanMs = Math.max(SHORTEST_MS, now - (this.#points[0]?.time ?? now))
    const top = roundedUp(
      Math.max(this.#leastTop, ...this.#points.flatMap(({ values }) => values.map((value) => value ?? 0))),
    )
    const x = (time: number): string => (width * (1 - (now - time) / spanMs)).toFixed(1)
    const y = (value: number): string => (floor - ((floor - roof) * value) / top).toFixed(1)
    const lines = this.#series.flatMap(({ colour }, i) => {
      const places = this.#points.map(({ time, values }) =>
        values[i] === undefined ? '|' : `${x(time)},${y(values[i])} `,
      )
      const runs = places
        .join('')
        .split('|')
        .filter(Boolean)
        .map((run) => run.trim().split(' '))
      const xOf = (place = ''): string => place.split(',')[0] ?? ''
      const area = runs.map((run) => `M${xOf(run[0])},${floor} ${run.join(' ')} ${xOf(run.at(-1))},${floor}z`)
      return [
        shape('path', { class: `area ${colour}`, d: area.join('') }),
        shape('path', { class: `stroke ${colour}`, d: runs.map((run) => `M${run[0]} ${run.join(' ')}`).join('') }),
      ]
    })
    this.#drawing.replaceChildren(
      ...[roof, (roof + floor) / 2, floor].map((level) => shape('line', { x1: 0, x2: width, y1: level, y2: level })),
      shape('text', { x: 0, y: roof - 4 }, this.#show(top)),
      shape('text', { x: 0, y: height }, `${Math.round(spanMs / 1000)} s ago`),
      shape('text', { x: width, y: height, 'text-anchor': 'end' }, 'now'),
      ...lines.reverse(),
    )
  }
}
