// How well a device or a part of the plant is, and which of its signals matter most.

import { computed } from "@preact/signals";

import { deviceId, devices, openAlarms } from "./live";
import type { Alarm, Device, DeviceKey, Signal, SignalKey } from "./types";

/** From best to worst. */
const ORDER = ["idle", "ok", "offline", "warning", "alarm"] as const;
export type Health = (typeof ORDER)[number];

export function worst(all: Health[]): Health {
  return ORDER.findLast((health) => all.includes(health)) ?? "idle";
}

export function rank(health: Health): number {
  return ORDER.indexOf(health);
}

/** Those that are active and not shelved, the worst first and then the newest. */
export const activeAlarms = computed(() =>
  openAlarms.value
    .filter((alarm) => alarm.active && !alarm.shelved_until)
    .sort((a, b) => rank(b.level ?? "ok") - rank(a.level ?? "ok") || (b.since ?? "").localeCompare(a.since ?? "")),
);

const alarmsByDevice = computed(() => {
  const all = new Map<string, Alarm[]>();
  for (const alarm of activeAlarms.value) {
    const id = deviceId({ connector: alarm.connector ?? "", device: alarm.device ?? "" });
    all.set(id, [...(all.get(id) ?? []), alarm]);
  }
  return all;
});

export function alarmsOf(key: DeviceKey): Alarm[] {
  return alarmsByDevice.value.get(deviceId(key)) ?? [];
}

/** A port on which no device has been seen is no fault. */
export function isEmptyPort(device: Device): boolean {
  return device.status !== "fault" && /^port\d+$/.test(device.device) && !Object.keys(device.signals).length;
}

export const plantDevices = computed(() => devices.value.filter((device) => !isEmptyPort(device)));

export function healthOf(device: Device, signal?: string): Health {
  const alarms = alarmsOf(device).filter((alarm) => signal === undefined || [null, signal].includes(alarm.signal));
  const own: Health = device.status === "online" ? "ok" : "offline";
  return worst([own, ...alarms.map((alarm) => alarm.level ?? own)]);
}

/** Measurements before switches and text, each in the device's order. */
export function signalsOf(device: Device): [string, Signal][] {
  const weight = ({ type, unit, subindex }: Signal) => (unit ? 0 : type === "number" ? 1000 : 2000) + (subindex ?? 999);
  return Object.entries(device.signals).sort(([, a], [, b]) => weight(a) - weight(b));
}

export function signalId(key: SignalKey): string {
  return `${deviceId(key)}/${encodeURIComponent(key.signal)}`;
}

export function parseSignalId(id: string): SignalKey | undefined {
  try {
    const [connector, device, signal] = id.split("/").map(decodeURIComponent);
    return connector && device && signal ? { connector, device, signal } : undefined;
  } catch {
    return undefined;
  }
}
