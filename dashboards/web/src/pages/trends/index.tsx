// How signals have developed.

import { ChartLine, ChevronLeft, ChevronRight, Download, Link2, Plus, X, ZoomIn, ZoomOut } from "lucide-preact";
import type { JSX } from "preact";
import { useRef, useState } from "preact/hooks";

import { parseSignalId, signalId } from "../../agent/health";
import type { SignalKey } from "../../agent/types";
import { useAction, useLoad, useTick } from "../../hooks";
import { Button, Card, Empty, Failure, Heading, Show } from "../../parts/basics";
import { Dialog, Form } from "../../parts/dialog";
import { EventTable } from "../../parts/event-log";
import { SignalInput, offers } from "../../parts/signal-input";
import { pinned } from "../../parts/tile";
import { address, linkWith, setParams } from "../../router";
import { formatSpan } from "../../text/format";
import { t } from "../../text/translate";
import { Chart } from "./chart";
import { type Trend, loadTrend, saveCsv, signalLabel } from "./load";
import { PRESETS, currentRange, isFixed, localText, moveRange, preset, showRange } from "./range";

/** As many as there are colours. */
const MOST_SIGNALS = 8;
const LISTED_EVENTS = 12;

function show(signals: SignalKey[]): void {
  setParams({ signal: [...new Set(signals.map(signalId))] });
}

function Signals({ signals }: { signals: SignalKey[] }): JSX.Element {
  const [typed, setTyped] = useState("");
  const add = (text: string, isExact: boolean) => {
    const fitting = offers().filter(({ path }) => path.toLowerCase().includes(text.toLowerCase()));
    const chosen = fitting.find(({ path }) => path === text) ?? (isExact || !text ? undefined : fitting[0]);
    setTyped(chosen ? "" : text);
    if (chosen) show([...signals, chosen.key]);
  };
  return (
    <div class="row">
      {signals.map((key, place) => (
        <span key={signalId(key)} class="chip">
          <i style={{ background: `var(--curve-${place})` }} />
          {signalLabel(key)}
          <Button
            icon={X}
            label={t("Remove {0}", signalLabel(key))}
            quiet
            onClick={() => show(signals.toSpliced(place, 1))}
          />
        </span>
      ))}
      {signals.length < MOST_SIGNALS && (
        <Form onSubmit={() => add(typed, false)}>
          <span class="search">
            <Plus size={16} />
            <SignalInput
              label={t("Add a signal")}
              placeholder={t("Add a signal")}
              value={typed}
              onInput={(text, isPicked) => (isPicked ? add(text, true) : setTyped(text))}
            />
          </span>
        </Form>
      )}
    </div>
  );
}

function RangeBar(): JSX.Element {
  const range = currentRange();
  const field = (end: "from" | "to") => (
    <input
      type="datetime-local"
      step={1}
      aria-label={t(end === "from" ? "From" : "To")}
      defaultValue={localText(range[end])}
      key={isFixed() ? `${end}${range[end]}` : `${end}${preset()}`}
      onBlur={({ currentTarget: input }) =>
        input.value !== input.defaultValue &&
        input.value &&
        showRange({ ...range, [end]: new Date(input.value).getTime() })
      }
      onKeyDown={(event) => event.key === "Enter" && event.currentTarget.blur()}
    />
  );
  return (
    <div class="row">
      <div class="group" role="group" aria-label={t("Period")}>
        {[...PRESETS].map(([name, span]) => (
          <Button
            key={name}
            pressed={!isFixed() && preset() === name}
            onClick={() => setParams({ range: name, from: undefined, to: undefined })}
          >
            {formatSpan(span)}
          </Button>
        ))}
      </div>
      <div class="group">
        <Button icon={ChevronLeft} label={t("Earlier")} onClick={() => moveRange(-0.5, -0.5)} />
        <Button icon={ZoomOut} label={t("Zoom out")} onClick={() => moveRange(-1, 1)} />
        <Button
          icon={ZoomIn}
          label={t("Zoom in")}
          onClick={() => (isFixed() ? moveRange(1 / 3, -1 / 3) : moveRange(2 / 3, 0))}
        />
        <Button icon={ChevronRight} label={t("Later")} disabled={!isFixed()} onClick={() => moveRange(0.5, 0.5)} />
      </div>
      {isFixed() && (
        <span class="row">
          {field("from")}–{field("to")}
        </span>
      )}
    </div>
  );
}

function Share({ onClose }: { onClose: () => void }): JSX.Element {
  const [{ from, to }] = useState(currentRange);
  const url = new URL(
    linkWith({ range: undefined, from: new Date(from).toISOString(), to: new Date(to).toISOString() }),
    location.href,
  );
  return (
    <Dialog title={t("Share this trend")} onClose={onClose}>
      <label class="field">
        <span>{t("This link shows the same signals and times. It holds no token.")}</span>
        <input readOnly autofocus value={url.href} onFocus={(event) => event.currentTarget.select()} />
      </label>
    </Dialog>
  );
}

function Charts({ trend: { charts, range, events, problems } }: { trend: Trend }): JSX.Element {
  const height = (isSwitch?: boolean) => (isSwitch ? 130 : charts.length > 1 ? 250 : 420);
  const isEmpty = charts.flat().every((curve) => curve.trace.means.every((mean) => mean === null));
  return (
    <>
      {problems.map((error) => (
        <Failure key={error.message} error={error} />
      ))}
      {isEmpty ? (
        <Card>
          <Empty icon={ChartLine}>{t("Nothing was recorded in this time.")}</Empty>
        </Card>
      ) : (
        charts.map((curves, place) => (
          <Chart key={place} curves={curves} range={range} events={events} height={height(curves[0]?.isSwitch)} />
        ))
      )}
      {events.length > 0 && (
        <Card title={t("Events in this time")}>
          <EventTable events={events.slice(0, LISTED_EVENTS)} />
        </Card>
      )}
    </>
  );
}

function Curves({ signals }: { signals: SignalKey[] }): JSX.Element {
  const { from, to } = currentRange();
  const tick = useTick(Math.min(Math.max(Math.round((to - from) / 1e5) * 200, 1000), 60_000));
  const trend = useLoad(() => loadTrend(signals, currentRange()), address.value.params.toString(), isFixed() || tick);
  // The old curves stay, dimmed, until those of a new range have come.
  const last = useRef(trend.data);
  last.current = trend.data ?? last.current;
  return (
    <div class={`stack ${trend.data ? "" : "outdated"}`}>
      <Show of={{ ...trend, data: last.current }}>{(trend) => <Charts trend={trend} />}</Show>
    </div>
  );
}

export function Trends(): JSX.Element {
  const named = address.value.params.getAll("signal");
  const signals = named.flatMap((id) => parseSignalId(id) ?? []).slice(0, MOST_SIGNALS);
  const [[isSharing, setSharing], saving] = [useState(false), useAction()];
  const cockpit = pinned().flatMap((id) => parseSignalId(id) ?? []);
  return (
    <>
      <Heading title={t("Trends")} note={t("Drag across a curve to zoom in.")}>
        <Button icon={Link2} disabled={!signals.length} onClick={() => setSharing(true)}>
          {t("Share")}
        </Button>
        <Button
          icon={Download}
          disabled={!signals.length || saving.busy}
          onClick={() => saving.run(() => saveCsv(signals, currentRange()))}
        >
          CSV
        </Button>
      </Heading>
      <Signals signals={signals} />
      <RangeBar />
      <Failure error={saving.error} />
      {signals.length ? (
        <Curves signals={signals} />
      ) : (
        <Card>
          <Empty icon={ChartLine}>
            {t("Add a signal above, or choose a tile in the overview.")}
            {cockpit.length > 0 && <Button onClick={() => show(cockpit)}>{t("Show my cockpit")}</Button>}
          </Empty>
        </Card>
      )}
      {isSharing && <Share onClose={() => setSharing(false)} />}
    </>
  );
}
