// A device's parameters, as the commands `describe_parameters` and `read_parameters` give them.

import { command } from "../../agent/api";
import type { DeviceKey, SignalMeta, Value } from "../../agent/types";
import { formatNumber, formatValue, parseNumber, withUnit } from "../../text/format";
import { t } from "../../text/translate";

export interface Item extends SignalMeta {
  title: string;
  parameter: string;
  /** Its name within a record. */
  item: string | null;
  description: string | null;
  readable: boolean;
  writable: boolean;
  button: number | null;
}

export interface Menu {
  purpose: "parameters" | "identification" | "diagnosis";
  path: string[];
  items: Item[];
}

export interface Description {
  menus: Menu[];
  settable: { parameter: string; index: number; title: string }[];
  takes_blocks: boolean;
}

export interface Read {
  hex?: string;
  value?: Value | Record<string, Value>;
  unit?: string | null;
  units?: Record<string, string>;
  label?: string | null;
  error?: { code: string; message: string };
}

/** Few enough for a slow device to answer within the gateway's timeout. */
const BATCH = 12;

export async function readParameters(device: DeviceKey, names: string[]): Promise<Map<string, Read>> {
  const [all, unique] = [new Map<string, Read>(), [...new Set(names)]];
  for (let start = 0; start < unique.length; start += BATCH) {
    const batch = unique.slice(start, start + BATCH);
    const answer = await command<{ parameters: Read[] }>(device, "read_parameters", {
      parameters: batch.map((name) => ({ name })),
    });
    batch.forEach((name, place) => all.set(name, answer.parameters[place] ?? {}));
  }
  return all;
}

export function itemId({ parameter, item, button }: Item): string {
  return JSON.stringify([parameter, item, button]);
}

export function valueOf({ item }: Item, { value }: Read = {}): Value {
  return (typeof value === "object" && value !== null ? value[item ?? ""] : value) ?? null;
}

export function unitOf({ item }: Item, read: Read = {}): string | null {
  return (item === null ? read.unit : read.units?.[item]) ?? null;
}

export function shown(item: Item, value: Value): string {
  return withUnit(formatValue(value, item), item.states?.[String(value)] === undefined ? item.unit : null);
}

export function rangeText({ min, max, states = {} }: Item): string {
  if (min === undefined || max === undefined) return "";
  const named = Object.entries(states).map(([value, label]) => `${value} = ${label}`);
  return [`${formatNumber(min)} … ${formatNumber(max)}`, ...named].join(", ");
}

/** It throws the reason why the text is no value for this item. */
export function parseItem(item: Item, text: string): Value {
  if (item.type === "text") return text;
  if (item.type === "boolean") return text === "true";
  const number = isChoice(item) ? Number(text) : parseNumber(text);
  const { min = -Infinity, max = Infinity, states = {} } = item;
  if ((number < min || number > max) && !(String(number) in states))
    throw new Error(t("It takes {0}.", rangeText(item)));
  return number;
}

export function isChoice(item: Item): boolean {
  return item.type === "boolean" || (item.min === undefined && Object.keys(item.states ?? {}).length > 0);
}
