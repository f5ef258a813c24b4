// Numbers, values and times as the user's language writes them.

import type { SignalMeta, Value } from "../agent/types";
import { language, t } from "./translate";

const formats = new Map<string, Intl.DateTimeFormat>();

export function formatDate(time: number, options: Intl.DateTimeFormatOptions): string {
  const locale = language.value === "de" ? "de-DE" : "en-GB";
  const key = locale + JSON.stringify(options);
  const format = formats.get(key) ?? new Intl.DateTimeFormat(locale, options);
  formats.set(key, format);
  return format.format(time);
}

export function formatTime(time: string | number): string {
  return formatDate(new Date(time).getTime(), { dateStyle: "medium", timeStyle: "medium" });
}

/** With every digit that it has, and without grouping, so that it can be typed back as it stands. */
export function formatNumber(number: number): string {
  return language.value === "de" ? String(number).replace(".", ",") : String(number);
}

/** For what is worked out, such as a mean. */
export function formatRounded(number: number): string {
  return formatNumber(Math.abs(number) >= 1e4 ? Math.round(number) : Number(number.toPrecision(4)));
}

export function formatCount(count: number): string {
  return count.toLocaleString(language.value);
}

/** Takes a decimal comma or point. What could as well be a thousands separator is refused, not guessed. */
export function parseNumber(typed: string): number {
  const text = typed.trim().replace("−", "-");
  if (!/^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(text)) throw new Error(t("“{0}” is not a number.", typed));
  const grouped = language.value === "de" ? /^[+-]?[1-9]\d{0,2}\.\d{3}$/ : /^[+-]?[1-9]\d{0,2},\d{3}$/;
  if (grouped.test(text)) {
    const readings = [text.replace(/[.,]/, ""), formatNumber(Number(text.replace(",", ".")))];
    throw new Error(t("This could be {0} or {1}. Type one of these.", ...readings));
  }
  return Number(text.replace(",", "."));
}

export function formatValue(value: Value, meta?: SignalMeta): string {
  if (value === null) return "–";
  if (typeof value === "string") return value;
  const label = meta?.states?.[String(value)];
  return label ?? (typeof value === "boolean" ? t(value ? "On" : "Off") : formatNumber(value));
}

export function withUnit(text: string, unit?: string | null): string {
  return unit ? `${text}\u00a0${unit}` : text;
}

export function formatSpan(ms: number): string {
  if (ms > 0 && ms < 1000) return `${Math.round(ms)} ms`;
  if (ms > 0 && ms < 10_000) return `${formatNumber(Math.round(ms / 100) / 10)}\u00a0s`;
  const [seconds, day] = [Math.max(0, Math.floor(ms / 1000)), 86_400];
  const parts = [
    [Math.floor(seconds / day), t("d")],
    [Math.floor((seconds % day) / 3600), "h"],
    [Math.floor((seconds % 3600) / 60), "min"],
    [seconds % 60, "s"],
  ] as const;
  const first = parts.findIndex(([count]) => count > 0);
  const shown = parts.slice(first, first + (first < 2 ? 2 : 1)).filter(([count]) => count > 0);
  return shown.map(([count, unit]) => `${count}\u00a0${unit}`).join(" ") || "0\u00a0s";
}

export function formatSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${formatNumber(Number((bytes / 1024 ** power).toPrecision(3)))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}
