// One signal at a glance: its value, its state, and its last hour.

import { Pin, PinOff } from "lucide-preact";
import type { JSX } from "preact";

import { healthOf, signalId } from "../agent/health";
import { type Range, type Trace, loadTraces } from "../agent/history";
import { caller, knownDevice, liveDevice, now } from "../agent/live";
import type { DeviceKey, SignalKey } from "../agent/types";
import { useInView, useLoad, useTick } from "../hooks";
import { link } from "../router";
import { stored } from "../stored";
import { formatValue } from "../text/format";
import { t, word } from "../text/translate";
import { QUALITIES, STATUSES, deviceName, signalTitle } from "../text/words";
import { Badge, Button, Mark } from "./basics";

const SPAN_MS = 3_600_000;
const POINTS = 60;
const DERIVED = ["calculated", "counters", "maintenance"];
const [WIDTH, HEIGHT] = [200, 40];

/** Each client's cockpit, as ids of signals. */
const cockpits = stored<Record<string, string[]>>("cockpits", {});

export function pinned(): string[] {
  const own = cockpits.value[caller.value?.client ?? ""];
  return Array.isArray(own) ? own : [];
}

export function PinButton({ signal }: { signal: SignalKey }): JSX.Element {
  const id = signalId(signal);
  const isPinned = pinned().includes(id);
  const toggle = () => {
    const ids = isPinned ? pinned().filter((other) => other !== id) : [...pinned(), id];
    cockpits.value = { ...cockpits.value, [caller.value?.client ?? ""]: ids };
  };
  const label = t(isPinned ? "Take {0} out of my cockpit" : "Pin {0} to my cockpit", signalTitle(signal));
  return <Button icon={isPinned ? PinOff : Pin} label={label} quiet onClick={toggle} />;
}

export function deviceLink({ connector, device }: DeviceKey): string {
  return link("device", { connector, device });
}

export function trendLink(signal: SignalKey, range?: string): string {
  return link("trends", { signal: signalId(signal), range });
}

/** The mean as a line, and the band from minimum to maximum as an outline. */
function paths({ times, means, mins, maxes }: Trace, { from, to }: Range): [string, string] {
  const all = [...mins, ...maxes].filter((value) => value !== null);
  const [low, high] = [Math.min(...all), Math.max(...all)];
  const point = (place: number, value: number | null | undefined) => {
    const x = WIDTH * (((times[place] ?? to) - from) / (to - from));
    const y = HEIGHT - 3 - (HEIGHT - 6) * (high > low ? ((value ?? low) - low) / (high - low) : 0.5);
    return `${x.toFixed(1)} ${y.toFixed(1)}`;
  };
  const runs: number[][] = [[]];
  means.forEach((mean, place) => (mean === null ? runs.push([]) : runs.at(-1)?.push(place)));
  const along = (run: number[], column: (number | null)[]) => run.map((place) => point(place, column[place])).join("L");
  const filled = runs.filter((run) => run.length);
  return [
    filled.map((run) => `M${along(run, means)}h0`).join(""),
    filled.map((run) => `M${along(run, maxes)}L${along(run.toReversed(), mins)}Z`).join(""),
  ];
}

function Curve({ signal }: { signal: SignalKey }): JSX.Element {
  const load = async () => {
    const range = { from: now() - SPAN_MS, to: now() };
    let trace = (await loadTraces(signal, range, POINTS)).at(-1);
    const first = trace?.times[0] ?? range.from;
    // A signal that is only minutes old would be a speck at the edge.
    if (range.to - first < SPAN_MS / 3) {
      range.from = Math.min(first - (trace?.step ?? 0) / 2, range.to - 1000);
      trace = (await loadTraces(signal, range, POINTS)).at(-1);
    }
    return trace && paths(trace, range);
  };
  const [line, band] = useLoad(load, signalId(signal), useTick(15_000)).data ?? [];
  return (
    <>
      <path class="band" d={band} />
      <path class="line" d={line} />
    </>
  );
}

/** Only those in view ask for their history, so that a large plant costs no more than a small one. */
export function Sparkline({ signal }: { signal: SignalKey }): JSX.Element {
  const [element, isInView] = useInView<SVGSVGElement>();
  return (
    <svg ref={element} class="sparkline" viewBox={`0 0 ${WIDTH} ${HEIGHT}`} preserveAspectRatio="none" aria-hidden>
      {isInView && <Curve signal={signal} />}
    </svg>
  );
}

export function LiveValue({ signal }: { signal: SignalKey }): JSX.Element {
  const live = liveDevice(signal)?.signals[signal.signal];
  if (!live || live.value === null)
    return <span class="value missing">{word(QUALITIES, live?.quality ?? "unavailable")}</span>;
  const unit = live.states?.[String(live.value)] === undefined && live.unit;
  return (
    <span class="value">
      {formatValue(live.value, live)}
      {unit && <small> {unit}</small>}
    </span>
  );
}

export function Tile({ signal }: { signal: SignalKey }): JSX.Element {
  const device = knownDevice(signal);
  const health = device ? healthOf(device, signal.signal) : "offline";
  return (
    <article class={`card tile ${health}`} aria-label={deviceName(signal)}>
      <header>
        <a href={deviceLink(signal)} title={deviceName(signal)}>
          {DERIVED.includes(signal.connector) ? signal.device : deviceName(signal)}
        </a>
        {health === "ok" ? (
          <Mark health="ok" />
        ) : (
          <Badge health={health}>
            {health === "offline" ? word(STATUSES, device?.status ?? "offline") : undefined}
          </Badge>
        )}
      </header>
      <div class="title">
        <small>{signalTitle(signal)}</small>
        <PinButton signal={signal} />
      </div>
      <a class="reading" href={trendLink(signal)} title={t("Trend")}>
        <LiveValue signal={signal} />
        <Sparkline signal={signal} />
      </a>
    </article>
  );
}
