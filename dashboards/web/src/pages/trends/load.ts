// Everything that a trend shows, and the same as CSV.

import { download, get, request, route } from "../../agent/api";
import { type Range, loadTraces, rangeQuery, stepFor } from "../../agent/history";
import { deviceId, knownDevice } from "../../agent/live";
import type { AgentEvent, Alarm, SignalKey } from "../../agent/types";
import type { EventPage } from "../../parts/event-log";
import { formatNumber } from "../../text/format";
import { language, t } from "../../text/translate";
import { deviceName, signalTitle } from "../../text/words";
import type { Curve } from "./chart";
import type { LimitLine } from "./overlays";

const POINTS = 700;
const CSV_STEPS = 20_000;
const CSV_TIMEOUT_MS = 600_000;
const DRAWN_KINDS = "alarm,iolink_event,connected,disconnected,fault,command";
const MOST_EVENTS = 100;

export interface Trend {
  range: Range;
  /** The curves by unit. */
  charts: Curve[][];
  events: AgentEvent[];
  /** Why a signal has no curve. */
  problems: Error[];
}

export function signalLabel(key: SignalKey): string {
  return `${deviceName(key)} · ${signalTitle(key)}`;
}

function limitsOf(key: SignalKey, unit: string | null, alarms: Alarm[]): LimitLine[] {
  const isOwn = (alarm: Alarm) =>
    alarm.connector === key.connector && alarm.device === key.device && alarm.signal === key.signal;
  return alarms
    .filter((alarm) => isOwn(alarm) && (alarm.unit ?? unit) === unit)
    .flatMap(({ limits }) =>
      Object.entries(limits).flatMap(([name, value]): LimitLine[] => {
        const level = name.startsWith("warn") ? "warning" : "alarm";
        const label = `${t(level === "alarm" ? "Alarm" : "Warning")} ${name.endsWith("above") ? ">" : "<"} ${formatNumber(value ?? 0)}`;
        return typeof value === "number" ? [{ value, level, label }] : [];
      }),
    );
}

async function loadEvents(signals: SignalKey[], range: Range): Promise<AgentEvent[]> {
  const devices = new Map(
    signals.map(({ connector, device }) => [deviceId({ connector, device }), { connector, device }]),
  );
  const query = { ...rangeQuery(range), kind: DRAWN_KINDS, order: "desc", limit: MOST_EVENTS };
  const pages = await Promise.all(
    [...devices.values()].map((device) => get<EventPage>(["events"], { ...query, ...device })),
  );
  return pages.flatMap((page) => page.events).sort((a, b) => b.time.localeCompare(a.time));
}

export async function loadTrend(signals: SignalKey[], range: Range): Promise<Trend> {
  const [{ alarms }, events, results] = await Promise.all([
    get<{ alarms: Alarm[] }>(["alarms"]),
    loadEvents(signals, range),
    Promise.allSettled(signals.map((key) => loadTraces(key, range, POINTS))),
  ]);
  const [charts, problems] = [new Map<string, Curve[]>(), [] as Error[]];
  signals.forEach((key, place) => {
    const result = results[place];
    if (result?.status !== "fulfilled") return void problems.push(result?.reason as Error);
    const isSwitch = knownDevice(key)?.signals[key.signal]?.type === "boolean";
    for (const trace of result.value) {
      // Numbers without a unit have nothing in common.
      const axis = isSwitch ? "switch" : trace.unit ? `unit ${trace.unit}` : `own ${place}`;
      const curve = { label: signalLabel(key), place, isSwitch, trace, limits: limitsOf(key, trace.unit, alarms) };
      charts.set(axis, [...(charts.get(axis) ?? []), curve]);
    }
  });
  return { range, charts: [...charts.values()], events, problems };
}

/** Every sample of up to a day. A longer range comes in steps, since a browser holds the whole file in memory. */
export async function saveCsv(signals: SignalKey[], range: Range): Promise<void> {
  const step = range.to - range.from > 86_401_000 ? `${stepFor(range, CSV_STEPS)}ms` : undefined;
  const query = { ...rangeQuery(range), step, format: "csv", dialect: language.value === "de" ? "excel-de" : "plain" };
  const parts: Blob[] = [];
  for (const key of signals) {
    const file = await (
      await request(route(["history"], { ...key, ...query }), { signal: AbortSignal.timeout(CSV_TIMEOUT_MS) })
    ).blob();
    const headLength = new Uint8Array(await file.slice(0, 256).arrayBuffer()).indexOf(10) + 1;
    parts.push(parts.length ? file.slice(headLength) : file);
  }
  download("trend.csv", new Blob(parts, { type: "text/csv" }));
}
