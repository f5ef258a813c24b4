// The form for alarm rules.

import { Sparkles } from "lucide-preact";
import type { JSX } from "preact";
import { useState } from "preact/hooks";

import { ApiError, get } from "../../agent/api";
import type { Settings } from "../../agent/types";
import { Button } from "../../parts/basics";
import { offers } from "../../parts/signal-input";
import { formatCount, formatRounded, withUnit } from "../../text/format";
import { type Text, t } from "../../text/translate";
import { plain } from "../../text/words";
import { type Field, type FieldKind, toText } from "./fields";
import type { Editing, Entry, Spec } from "./section";

const KINDS: Record<string, Text> = {
  limits: "A value crosses a limit",
  rate: "A value changes too fast",
  no_data: "A signal gives no data",
  offline: "A device is not online",
  event: "A device reports an IO-Link event",
};
const LIMITS = ["warn_above", "above", "warn_below", "below"];
const SIGNS: Record<string, string> = {
  warn_above: ">",
  above: ">",
  warn_below: "<",
  below: "<",
  rate_above: "Δ >",
  rate_below: "Δ <",
};

export function field(key: string, label: Text, kind: FieldKind, more: Partial<Field> = {}): Field {
  return { key, label: t(label), kind, ...more };
}

export function levelField(label: Text, usual: string): Field {
  return field("level", label, "choice", {
    options: [
      ["alarm", t("Alarm")],
      ["warning", t("Warning")],
    ],
    example: usual,
    isHalf: true,
  });
}

function kindOf(settings: Settings): string {
  if ("rate_above" in settings || "rate_below" in settings) return "rate";
  return Object.keys(KINDS).find((key) => key in settings) ?? "limits";
}

function fields({ text, before }: Editing): Field[] {
  const kind = text("kind") || kindOf(before);
  const unit = offers().find(({ path }) => path === text("signal"))?.unit;
  const number = (key: string, label: Text) => ({
    ...field(key, label, "number", { isHalf: true }),
    label: unit ? `${t(label)} (${unit})` : t(label),
  });
  const own: Record<string, Field[]> = {
    limits: [
      number("warn_above", "Warning above"),
      number("above", "Alarm above"),
      number("warn_below", "Warning below"),
      number("below", "Alarm below"),
      number("hysteresis", "Hysteresis"),
    ],
    rate: [
      number("rate_above", "Change above"),
      { ...number("rate_below", "Change below"), hint: t("A fall is negative.") },
      field("per", "Within", "duration", { example: "1m", isHalf: true }),
      number("hysteresis", "Hysteresis"),
    ],
    no_data: [field("no_data", "No value for", "duration", { example: "30s", isHalf: true })],
    event: [field("event", "Event code", "text", { example: "0x4210", hint: t("* stands for any."), isHalf: true })],
  };
  const isOfDevice = kind === "offline" || kind === "event";
  return [
    field("kind", "When", "choice", {
      options: Object.entries(KINDS).map(([name, title]) => [name, t(title)]),
      example: kindOf(before),
    }),
    field("signal", isOfDevice ? "Device" : "Signal", isOfDevice ? "device" : "signal", {
      hint: t("* stands for any."),
    }),
    ...(own[kind] ?? []),
    field("for", "Delay", "duration", { example: "5s", isHalf: true }),
    ...(kind === "limits" && !("level" in before) ? [] : [levelField("Level", "alarm")]),
    field("description", "What it means, and what to do", "text"),
    ...("unit" in before ? [field("unit", "Unit", "text", { isExtra: true })] : []),
  ];
}

function Suggest({ editing }: { editing: Editing }): JSX.Element | null {
  const [basis, setBasis] = useState("");
  if ((editing.text("kind") || kindOf(editing.before)) !== "limits") return null;
  const suggest = async () => {
    const signal = offers().find(({ path }) => path === editing.text("signal"));
    if (!signal) throw new ApiError(t("Choose one signal from the list first."), 0, "signal");
    const found = await get<Settings & { samples: number; min: number; max: number; unit: string | null }>(["limits"], {
      ...signal.key,
    });
    editing.set(Object.fromEntries([...LIMITS, "hysteresis"].map((key) => [key, toText("number", found[key])])));
    setBasis(
      t(
        "From {0} values between {1} and {2}.",
        formatCount(found.samples),
        formatRounded(found.min),
        withUnit(formatRounded(found.max), found.unit),
      ),
    );
  };
  return (
    <div class="row">
      <Button icon={Sparkles} disabled={editing.action.busy} onClick={() => editing.action.run(suggest)}>
        {t("Suggest limits from the history")}
      </Button>
      <small role="status">{basis}</small>
    </div>
  );
}

function summary({ settings }: Entry): JSX.Element {
  const bounds = Object.entries(SIGNS).filter(([key]) => key in settings);
  const words = bounds.map(
    ([key, sign]) =>
      `${t(key.startsWith("warn") || settings.level === "warning" ? "Warning" : "Alarm")} ${sign} ${toText("number", settings[key])}`,
  );
  return (
    <>
      {plain(settings.signal)}
      <small>{words.join(" · ") || t(KINDS[kindOf(settings)] ?? "Alarm")}</small>
    </>
  );
}

export const alarms: Spec = {
  section: "alarms",
  title: "Alarm rules",
  add: "Add a rule",
  empty: "A rule raises an alarm when a value crosses a limit or a device fails.",
  fields,
  finish: ({ kind, ...keys }, { before }) =>
    (kind ?? kindOf(before)) === "offline" ? { ...keys, offline: true } : keys,
  summary,
  Extra: Suggest,
};
