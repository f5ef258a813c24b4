// What the agent reports, in the user's words.

import { knownDevice } from "../agent/live";
import type { AgentEvent, DeviceKey, Finding, SignalKey } from "../agent/types";
import { formatNumber, formatRounded, formatSpan, withUnit } from "./format";
import { type Text, t, word } from "./translate";

export const STATUSES: Record<string, Text> = {
  online: "Online",
  offline: "Offline",
  unreachable: "Unreachable",
  fault: "Fault",
};

export const QUALITIES: Record<string, Text> = {
  ...STATUSES,
  invalid: "Invalid",
  unavailable: "No data",
  unknown: "No data",
  reconfiguring: "Being reconfigured",
};

export const KINDS: Record<string, Text> = {
  alarm: "Alarm",
  connected: "Connected",
  disconnected: "Disconnected",
  fault: "Fault",
  iolink_event: "IO-Link event",
  command: "Command",
  vision_result: "Inspection",
  tag_read: "Tag read",
  tag_left: "Tag left",
  data_dropped: "Data dropped",
  data_refused: "Data refused",
  storage_failed: "Storage failed",
  storage_recovered: "Storage recovered",
};

const ALARM_STATES: Record<string, Text> = {
  raised: "Raised",
  changed: "Level changed",
  cleared: "Cleared",
  acknowledged: "Acknowledged",
  shelved: "Shelved",
  unshelved: "Unshelved",
};

export function deviceName({ connector, device }: DeviceKey): string {
  return `${connector}/${device}`;
}

export function signalTitle(key: SignalKey): string {
  return knownDevice(key)?.signals[key.signal]?.title || key.signal;
}

export function findingText({ condition, limit, unit, message }: Finding): string {
  const bound = typeof limit === "number" ? withUnit(formatNumber(limit), unit) : undefined;
  if (condition === "above" && bound) return t("above {0}", bound);
  if (condition === "below" && bound) return t("below {0}", bound);
  const others: Record<string, Text> = {
    rate: "changes too fast",
    no_data: "gives no data",
    offline: "is not online",
    maintenance: "is due",
  };
  return condition && condition in others ? word(others, condition) : (message ?? "");
}

export function plain(value: unknown): string {
  if (value === null || value === undefined) return "";
  return typeof value === "string" ? value : JSON.stringify(value);
}

function sentence(...parts: unknown[]): string {
  return parts.map(plain).filter(Boolean).join(" · ");
}

export function pairs(fields: unknown): string {
  const given = Object.entries(fields ?? {}).filter(([, value]) => value !== null);
  return given.map(([name, value]) => `${name}: ${plain(value)}`).join(", ");
}

export function eventTitle({ kind, data }: AgentEvent): string {
  if (kind === "alarm") return word(ALARM_STATES, plain(data.state));
  return kind === "command" ? plain(data.command) : word(KINDS, kind);
}

export function eventText({ kind, data }: AgentEvent): string {
  switch (kind) {
    case "alarm": {
      const value = typeof data.value === "number" ? withUnit(formatRounded(data.value), plain(data.unit)) : "";
      const finding = ["raised", "changed"].includes(plain(data.state)) ? findingText(data) : "";
      return sentence(data.name, ...(data.client ? [data.client, data.comment] : [value, finding]));
    }
    case "connected":
      return sentence(data.product, data.serial);
    case "disconnected":
    case "fault":
      return sentence(data.reason);
    case "iolink_event":
      return sentence(data.text, data.code, data.mode === "disappears" ? t("Cleared") : "", data.description);
    case "command":
      return sentence(data.client, pairs(data.arguments), data.outcome === "done" ? "" : data.message);
    case "vision_result":
      return sentence(data.passed === null ? data.error : t(data.passed ? "Passed" : "Failed"), ...[data.codes].flat());
    case "tag_read":
    case "tag_left":
      return sentence(data.uid, data.text, typeof data.dwell_ms === "number" ? formatSpan(data.dwell_ms) : "");
    default:
      return pairs(data);
  }
}
