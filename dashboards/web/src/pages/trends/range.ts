// The time range of a trend, as the URL has it: `range` up to now, or `from` and `to`.

import type { Range } from "../../agent/history";
import { now } from "../../agent/live";
import { param, setParams } from "../../router";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
export const PRESETS = new Map([
  ["5m", 5 * MINUTE],
  ["1h", HOUR],
  ["8h", 8 * HOUR],
  ["24h", DAY],
  ["7d", 7 * DAY],
  ["30d", 30 * DAY],
  ["365d", 365 * DAY],
]);
const [SHORTEST, LONGEST] = [10, 3650 * DAY];

export function isFixed(): boolean {
  return Date.parse(param("from")) < Date.parse(param("to"));
}

export function preset(): string {
  return PRESETS.has(param("range")) ? param("range") : "1h";
}

export function currentRange(): Range {
  if (isFixed()) return { from: Date.parse(param("from")), to: Date.parse(param("to")) };
  return { from: now() - (PRESETS.get(preset()) ?? HOUR), to: now() };
}

export function showRange({ from, to }: Range): void {
  if (!(from < to)) return;
  const [middle, half] = [(from + to) / 2, Math.min(Math.max(to - from, SHORTEST), LONGEST) / 2];
  setParams({
    range: undefined,
    from: new Date(middle - half).toISOString(),
    to: new Date(middle + half).toISOString(),
  });
}

/** Moves each end by a share of the range. */
export function moveRange(fromShare: number, toShare: number): void {
  const { from, to } = currentRange();
  const span = to - from;
  const beyond = Math.max(0, to + span * toShare - Math.max(to, now()));
  showRange({ from: from + span * fromShare - beyond, to: to + span * toShare - beyond });
}

/** As a `datetime-local` field wants it. */
export function localText(time: number): string {
  return new Date(time - new Date(time).getTimezoneOffset() * MINUTE).toISOString().slice(0, 19);
}
