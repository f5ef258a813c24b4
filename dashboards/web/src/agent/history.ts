// The history of a signal, at a resolution that suits the screen.

import { get } from "./api";
import { knownDevice } from "./live";
import type { SignalKey, Value } from "./types";

/** Times are in milliseconds. */
export interface Range {
  from: number;
  to: number;
}

/** The values of one unit. A null is a gap. */
export interface Trace {
  unit: string | null;
  /** In milliseconds, or 0 for single samples. */
  step: number;
  times: number[];
  means: (number | null)[];
  mins: (number | null)[];
  maxes: (number | null)[];
  counts: number[];
}

interface Page {
  unit: string | null;
  points: [string, Value][];
  bands?: [number | null, number | null, number][];
  next: string | null;
}

const MINUTE = 60_000;
const MOST_PAGES = 20;
const NEIGHBOURS = 4;

/** `Date.parse` drops the microseconds that a directly wired sensor's samples have. */
function parseTime(text: string): number {
  return Date.parse(text) + Number(/\.\d{3}(\d{3})Z$/.exec(text)?.[1] ?? 0) / 1000;
}

export function rangeQuery({ from, to }: Range): { from: string; to: string } {
  return { from: (from / 1000).toFixed(6), to: (to / 1000).toFixed(6) };
}

async function pages(key: SignalKey, range: Range, step: number): Promise<Trace[]> {
  const traces = new Map<string | null, Trace>();
  const query = { ...key, ...rangeQuery(range), step: step ? `${step}ms` : undefined };
  let cursor: string | undefined;
  for (let count = 0; count < MOST_PAGES; count++) {
    const { unit, points, bands, next }: Page = await get(["history"], { ...query, cursor });
    const trace = traces.get(unit) ?? { unit, step, times: [], means: [], mins: [], maxes: [], counts: [] };
    traces.set(unit, trace);
    points.forEach(([time, value], place) => {
      const mean = value === null || typeof value === "string" ? null : Number(value);
      const [min, max, samples] = bands?.[place] ?? [mean, mean, 1];
      // A step is drawn at its middle, and no later than the end of the range.
      push(trace, Math.min(parseTime(time) + step / 2, range.to), [mean, min, max], samples);
    });
    if (next === null) break;
    cursor = next;
  }
  return [...traces.values()];
}

function push(trace: Trace, time: number, [mean, min, max]: (number | null)[], count: number): void {
  trace.times.push(time);
  trace.means.push(mean ?? null);
  trace.mins.push(min ?? null);
  trace.maxes.push(max ?? null);
  trace.counts.push(count);
}

/**
 * An agent that was switched off has left no mark, so a pause that is far longer than those around it becomes a gap.
 * A signal that is recorded on change may pause for its heartbeat.
 */
function withGaps(trace: Trace, heartbeat: number): Trace {
  const marked: Trace = { ...trace, times: [], means: [], mins: [], maxes: [], counts: [] };
  const pauses = trace.times.map((time, place) => time - (trace.times[place - 1] ?? time));
  const usual = (from: number, to: number) => {
    const near = pauses.slice(Math.max(1, from), to).sort((a, b) => a - b);
    return near[near.length >> 1] ?? 0;
  };
  trace.times.forEach((time, place) => {
    const pause = pauses[place] ?? 0;
    const around = Math.max(usual(place - NEIGHBOURS, place), usual(place + 1, place + 1 + NEIGHBOURS));
    if (around > 0 && pause > Math.max(4 * around, 1.5 * heartbeat + trace.step)) push(marked, time - pause / 2, [], 0);
    const values = [trace.means, trace.mins, trace.maxes].map((column) => column[place] ?? null);
    push(marked, time, values, trace.counts[place] ?? 0);
  });
  return marked;
}

/** Whole minutes come from the rollups, which are fast and reach back for years. */
export function stepFor({ from, to }: Range, points: number): number {
  const wish = (to - from) / points;
  return wish > MINUTE / 3 ? Math.ceil(wish / MINUTE) * MINUTE : Math.max(1, Math.ceil(wish));
}

/** About `points` steps, or the samples themselves where they are no more than that. One trace for each unit. */
export async function loadTraces(key: SignalKey, range: Range, points: number): Promise<Trace[]> {
  let traces = await pages(key, range, stepFor(range, points));
  const count = (all: Trace[]) => all.flatMap((trace) => trace.counts).reduce((sum, count) => sum + count, 0);
  if (count(traces) <= points) {
    const samples = await pages(key, range, 0);
    // Beyond the retention only the rollups are left.
    if (count(samples) >= count(traces)) traces = samples;
  }
  return traces.map((trace) => withGaps(trace, 1000 * (knownDevice(key)?.heartbeat ?? 0)));
}
