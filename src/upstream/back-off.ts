/** Envoy's wait after `failures` in a row: random, up to a bound that doubles each time. */
export function backOffDelay(
  { base_interval, max_interval = base_interval * 10 }: { base_interval: number; max_interval?: number | undefined },
  failures: number,
  draw: number,
): number {
  return draw * Math.min(base_interval * 2 ** (failures - 1), max_interval)
}
