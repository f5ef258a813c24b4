// The plant as it is now, kept current from the agent's stream.

import { type Signal, batch, computed, signal } from "@preact/signals";

import { ApiError, request, route, token } from "./api";
import type { Access, Alarm, Caller, Device, DeviceKey, Frame, Reading, System } from "./types";

/** The agent sends two frames a second. */
const SILENCE_MS = 4000;
const RETRY_MS = 1000;

export const connection = signal<"connecting" | "live" | "lost" | "refused">("connecting");
/** When the last frame came, by the agent's clock. */
export const lastFrame = signal(0);
export const lastEvent = signal(0);
export const caller = signal<Caller | null>(null);
export const system = signal<System | null>(null);
export const openAlarms = signal<Alarm[]>([]);
/** Each device as it was last described. Its values are newer in `liveDevice`, so that a reading redraws little. */
export const devices = signal<Device[]>([]);
export const agentName = computed(() => system.value?.agent ?? "");
export const hasConnectors = computed(() => Boolean(system.value?.connectors.length));

let byId = new Map<string, Signal<Device>>();
let clockOffset = 0;

/** The agent's time. A tablet's own clock may be far off. */
export function now(): number {
  return Date.now() + clockOffset;
}

export function may(access: Access): boolean {
  return caller.value?.may.includes(access) ?? false;
}

export function deviceId({ connector, device }: DeviceKey): string {
  return [connector, device].map(encodeURIComponent).join("/");
}

export function liveDevice(key: DeviceKey): Device | undefined {
  return devices.value.length ? byId.get(deviceId(key))?.value : undefined;
}

/** Like `liveDevice`, but new values do not redraw the caller. */
export function knownDevice(key: DeviceKey): Device | undefined {
  return devices.value.length ? byId.get(deviceId(key))?.peek() : undefined;
}

function withReading(device: Device, { time, values, quality }: Reading): Device {
  const fresh = Object.entries(values).map(([name, value]) => {
    return [name, { unit: null, ...device.signals[name], value, time, quality: quality?.[name] }] as const;
  });
  return { ...device, signals: { ...device.signals, ...Object.fromEntries(fresh) } };
}

function take(frame: Frame): void {
  clockOffset = Date.parse(frame.time) - Date.now();
  if (frame.caller) {
    caller.value = frame.caller;
    byId = new Map();
  }
  for (const device of frame.devices) byId.set(deviceId(device), signal(device));
  if (frame.caller ?? frame.devices.length) devices.value = [...byId.values()].map((device) => device.peek());
  for (const reading of frame.readings) {
    const device = byId.get(deviceId(reading));
    if (device) device.value = withReading(device.peek(), reading);
  }
  if (frame.alarms) openAlarms.value = frame.alarms;
  lastEvent.value = frame.last_event ?? lastEvent.peek();
  lastFrame.value = Date.parse(frame.time);
  system.value = frame.system;
  connection.value = "live";
}

/** Reads one stream to its end, and tells whether it had a frame. */
async function read(): Promise<boolean> {
  const [abort, bearer] = [new AbortController(), token.peek()];
  const watch = () => setTimeout(() => abort.abort(), SILENCE_MS);
  const forget = token.subscribe((current) => current !== bearer && abort.abort());
  let [watchdog, rest, hadFrame] = [watch(), "", false];
  try {
    // EventSource cannot send a token.
    const { body } = await request(route(["live"]), { signal: abort.signal });
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    for (let piece = await reader?.read(); piece?.value !== undefined; piece = await reader?.read()) {
      clearTimeout(watchdog);
      watchdog = watch();
      const frames = (rest + piece.value).split("\n\n");
      rest = frames.pop() ?? "";
      for (const frame of frames) batch(() => take(JSON.parse(frame.slice("data:".length)) as Frame));
      hadFrame ||= frames.length > 0;
    }
    return hadFrame;
  } finally {
    clearTimeout(watchdog);
    forget();
  }
}

function tokenChange(timeoutMs: number): Promise<void> {
  const before = token.peek();
  return new Promise((resolve) => {
    const end = () => {
      forget();
      resolve();
    };
    const forget = token.subscribe((current) => current !== before && end());
    setTimeout(end, timeoutMs);
  });
}

export async function follow(): Promise<never> {
  for (;;) {
    const bearer = token.peek();
    try {
      // The agent ends a stream when its config changes.
      if (await read()) continue;
    } catch (error) {
      if (token.peek() !== bearer) continue;
      const isRefused = error instanceof ApiError && [401, 403].includes(error.status);
      if (isRefused && bearer) {
        token.value = null;
        continue;
      }
      connection.value = isRefused ? "refused" : "lost";
    }
    await tokenChange(connection.peek() === "refused" ? 30 * RETRY_MS : RETRY_MS);
  }
}
