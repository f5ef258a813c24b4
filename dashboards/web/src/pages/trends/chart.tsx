// The curves that share a unit, on one axis.

import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";

import type { Range, Trace } from "../../agent/history";
import type { AgentEvent } from "../../agent/types";
import { formatDate, formatNumber, formatRounded, formatSpan, withUnit } from "../../text/format";
import { language, t } from "../../text/translate";
import { eventText, eventTitle } from "../../text/words";
import { colour, theme } from "../../theme";
import { type LimitLine, drawEvents, drawLimits } from "./overlays";
import { showRange } from "./range";

export interface Curve {
  label: string;
  /** Decides its colour and its dashes. */
  place: number;
  isSwitch: boolean;
  trace: Trace;
  limits: LimitLine[];
}

interface Props {
  curves: Curve[];
  range: Range;
  events: AgentEvent[];
  height: number;
}

const DASHES = [[], [7, 3], [2, 3], [10, 3, 2, 3]];
const [SECOND, MINUTE, DAY] = [1000, 60_000, 86_400_000];
/** Limits further away than this many times the curves' spread would press them flat. */
const LIMIT_REACH = 4;
const NEAR_PIXELS = 8;
const CLOCK = { hour: "2-digit", minute: "2-digit" } as const;

function tickText(time: number, step: number): string {
  const date = new Date(time);
  if (step >= 28 * DAY) return formatDate(time, { month: "short", year: "numeric" });
  if (step >= DAY || (step >= MINUTE && date.getHours() + date.getMinutes() === 0))
    return formatDate(time, { day: "numeric", month: "short" });
  if (step >= MINUTE) return formatDate(time, CLOCK);
  return formatDate(time, { ...CLOCK, second: "2-digit", fractionalSecondDigits: step < SECOND ? 3 : undefined });
}

function valueRange(low: number | null, high: number | null, curves: Curve[]): [number, number] {
  if (low === null || high === null || curves.every((curve) => curve.isSwitch)) return [-0.15, 1.15];
  const reach = LIMIT_REACH * (high - low || Math.abs(high) / 10);
  const limits = curves.flatMap((curve) => curve.limits.map((limit) => limit.value));
  const all = [low, high, ...limits.filter((limit) => limit > low - reach && limit < high + reach)];
  const [min, max] = [Math.min(...all), Math.max(...all)];
  const margin = (max - min || Math.abs(max) || 1) / 10;
  return [min - margin, max + margin];
}

/** The mean, the maximum and the minimum. */
function seriesOf({ place, isSwitch, trace }: Curve, rank: number): uPlot.Series[] {
  const stroke = colour(`curve-${place}`);
  const paths = isSwitch ? uPlot.paths.stepped?.({ align: 1 }) : undefined;
  // A sample between two gaps has no line, and would be invisible.
  const alone = new Set(
    trace.times.filter(
      (_, at) => trace.means[at] !== null && (trace.means[at - 1] ?? trace.means[at + 1] ?? null) === null,
    ),
  );
  const filter: uPlot.Series.Points.Filter = (plot, _, isSparse) =>
    isSparse ? null : Array.from(plot.data[0]).flatMap((time, index) => (alone.has(time) ? [index] : []));
  const edge = { stroke: "transparent", width: 0, points: { show: false }, ...(paths && { paths }) };
  return [
    { ...edge, stroke, width: 1.6, dash: DASHES[rank % DASHES.length], points: { size: 5, fill: stroke, filter } },
    edge,
    edge,
  ];
}

function options(latest: { current: Props }, width: number, onCursor: (plot: uPlot) => void): uPlot.Options {
  const { curves, height } = latest.current;
  const axis = {
    stroke: colour("muted"),
    font: "12px system-ui, sans-serif",
    grid: { stroke: colour("line"), width: 1 },
    ticks: { show: false },
  };
  const areSwitches = curves.every((curve) => curve.isSwitch);
  const zoom = (plot: uPlot) => {
    const { left, width } = plot.select;
    if (width > NEAR_PIXELS) showRange({ from: plot.posToVal(left, "x"), to: plot.posToVal(left + width, "x") });
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
  };
  return {
    width,
    height,
    ms: 1,
    padding: [14, 20, 0, 0],
    legend: { show: false },
    cursor: {
      y: false,
      points: { show: false },
      drag: { setScale: false },
      sync: { key: "trend", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
    },
    scales: {
      x: { range: () => [latest.current.range.from, latest.current.range.to] },
      y: { range: (_, low, high) => valueRange(low, high, curves) },
    },
    axes: [
      {
        ...axis,
        size: 32,
        space: 100,
        values: (_, ticks, _axis, _space, step) => ticks.map((time) => tickText(time, step)),
      },
      {
        ...axis,
        size: 64,
        ...(areSwitches && { splits: [0, 1] }),
        values: (_, ticks) => ticks.map((tick) => (areSwitches ? t(tick ? "On" : "Off") : formatNumber(tick))),
      },
    ],
    series: [{}, ...curves.flatMap(seriesOf)],
    bands: curves.map(({ place }, rank) => ({
      series: [2 + 3 * rank, 3 + 3 * rank],
      fill: `${colour(`curve-${place}`)}2e`,
    })),
    hooks: {
      draw: [
        (plot) =>
          drawLimits(
            plot,
            curves.flatMap((curve) => curve.limits),
          ),
        (plot) => drawEvents(plot, latest.current.events),
      ],
      setSelect: [zoom],
      setCursor: [onCursor],
    },
  };
}

function nearest({ times }: Trace, time: number): number {
  return times.reduce((best, own, at) => (Math.abs(own - time) < Math.abs((times[best] ?? own) - time) ? at : best), 0);
}

interface Cursor {
  time: number;
  /** What counts as near it, in milliseconds. */
  reach: number;
}

function Legend({ curves, events, cursor }: Pick<Props, "curves" | "events"> & { cursor?: Cursor }): JSX.Element {
  const event = cursor && events.find((event) => Math.abs(Date.parse(event.time) - cursor.time) < cursor.reach);
  return (
    <div class="legend">
      {curves.map(({ label, place, trace }, rank) => {
        const at = cursor && nearest(trace, cursor.time);
        const text = (value?: number | null) =>
          value === null || value === undefined ? "–" : (trace.step ? formatRounded : formatNumber)(value);
        const span = (low?: number | null, high?: number | null) =>
          trace.step ? ` (${text(low)} … ${text(high)})` : "";
        const time = at === undefined ? undefined : trace.times[at];
        return (
          <span key={label}>
            <svg width={22} height={8} aria-hidden>
              <path
                d="M0 4h22"
                stroke={colour(`curve-${place}`)}
                stroke-width={2.5}
                stroke-dasharray={DASHES[rank % DASHES.length]?.join(" ")}
              />
            </svg>
            {label}
            {at !== undefined && time !== undefined ? (
              <b>
                {withUnit(text(trace.means[at]), trace.unit)}
                <small>
                  {span(trace.mins[at], trace.maxes[at])} {formatDate(time, { day: "numeric", month: "short" })}{" "}
                  {tickText(time, trace.step)}
                </small>
              </b>
            ) : (
              <small>
                {[
                  trace.unit,
                  trace.step ? t("mean, minimum and maximum of each {0}", formatSpan(trace.step)) : t("every sample"),
                ]
                  .filter(Boolean)
                  .join(" · ")}
              </small>
            )}
          </span>
        );
      })}
      {event && (
        <span>
          <b>{eventTitle(event)}</b>
          {eventText(event)}
        </span>
      )}
    </div>
  );
}

export function Chart(props: Props): JSX.Element {
  const [frame, latest, [cursor, setCursor]] = [useRef<HTMLDivElement>(null), useRef(props), useState<Cursor>()];
  const [isHeld, setHeld] = useState(false);
  const shown = isHeld ? latest.current : props;
  latest.current = shown;
  useEffect(() => {
    const element = frame.current;
    if (!element) return;
    const onCursor = (plot: uPlot) => {
      const left = plot.cursor.left ?? -1;
      const time = plot.posToVal(left, "x");
      setCursor(left < 0 ? undefined : { time, reach: plot.posToVal(left + NEAR_PIXELS, "x") - time });
    };
    const data = uPlot.join(shown.curves.map(({ trace }) => [trace.times, trace.means, trace.maxes, trace.mins]));
    const plot = new uPlot(options(latest, element.clientWidth, onCursor), data, element);
    const observer = new ResizeObserver(
      () => plot.width !== element.clientWidth && plot.setSize({ width: element.clientWidth, height: shown.height }),
    );
    observer.observe(element);
    return () => {
      observer.disconnect();
      plot.destroy();
    };
  }, [shown.curves, shown.height, theme.value, language.value]);
  // New data waits while the user drags, or it would end the selection.
  const hold = () => {
    setHeld(true);
    for (const end of ["pointerup", "pointercancel"])
      addEventListener(end, () => setTimeout(() => setHeld(false)), { once: true });
  };
  const label = shown.curves.map((curve) => curve.label).join(", ");
  return (
    <section class="card chart">
      <Legend curves={shown.curves} events={shown.events} cursor={cursor} />
      <div ref={frame} role="img" aria-label={label} style={{ height: `${shown.height}px` }} onPointerDown={hold} />
    </section>
  );
}
