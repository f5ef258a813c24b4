// The JSON of the agent's API, as far as the UI reads it.

export type Value = number | boolean | string | null;
export type Access = "read" | "parameter" | "output" | "configuration";
export type Severity = "info" | "warning" | "error";
export type Settings = Record<string, unknown>;

export interface DeviceKey {
  connector: string;
  device: string;
}

export interface SignalKey extends DeviceKey {
  signal: string;
}

export interface SignalMeta {
  title?: string;
  type?: "number" | "boolean" | "text";
  unit: string | null;
  subindex?: number;
  min?: number;
  max?: number;
  states?: Record<string, string>;
}

export interface Signal extends SignalMeta {
  value: Value;
  time: string | null;
  quality?: string;
}

export interface Device extends DeviceKey {
  status: "online" | "offline" | "unreachable" | "fault";
  reason?: string;
  since: string | null;
  place: { site: string | null; line: string | null; machine: string } | null;
  heartbeat: number | null;
  vendor_id: number | null;
  device_id: number | null;
  vendor: string | null;
  product: string | null;
  serial: string | null;
  firmware: string | null;
  port?: number;
  driver?: string;
  iodd?: string;
  notes: string[];
  signals: Record<string, Signal>;
}

export interface Reading extends DeviceKey {
  time: string;
  values: Record<string, Value>;
  quality?: Record<string, string>;
}

export interface Signature {
  client: string;
  time: string;
  comment: string | null;
}

export type Limits = Partial<Record<"above" | "below" | "warn_above" | "warn_below", number | null>>;

/** What an alarm and its events have in common. */
export interface Finding {
  condition?: string | null;
  limit?: number | null;
  unit?: string | null;
  message?: string | null;
}

export interface Alarm extends Finding {
  name: string;
  connector: string | null;
  device: string | null;
  signal: string | null;
  active: boolean;
  acknowledged: boolean;
  open: boolean;
  level: "warning" | "alarm" | null;
  since: string | null;
  cleared: string | null;
  value: Value;
  description: string | null;
  limits: Limits;
  acknowledgement: Signature | null;
  shelved_until: string | null;
}

export interface AgentEvent extends DeviceKey {
  id: string;
  time: string;
  kind: string;
  severity: Severity;
  data: Record<string, unknown>;
}

export interface Link {
  name: string;
  type: string;
  connected: boolean;
  reason: string | null;
}

export interface System {
  agent: string;
  version: string;
  started: string;
  connectors: (Link & { allow_writes: boolean; online_devices: number; missed_polls: number; errors: number })[];
  publishers: (Link & { backlog: number; sent: number; refused: number; dropped: number })[];
  storage: {
    size: number;
    max_size: number;
    image_size: number;
    max_image_size: number;
    retention: string;
    failure: string | null;
    lost_records: number;
    damaged: number;
    set_aside: number;
  };
}

export interface Caller {
  client: string;
  role: string | null;
  may: Access[];
}

export interface Frame {
  time: string;
  devices: Device[];
  readings: Reading[];
  alarms?: Alarm[];
  system: System;
  caller?: Caller;
  last_event: number | null;
}

export interface Task {
  name: string;
  description: string | null;
  unit: string | null;
  every: number;
  used: number | null;
  remaining: number | null;
  due: boolean;
  last_done: Signature | null;
}
