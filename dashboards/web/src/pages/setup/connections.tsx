// The forms for connectors and publishers. Beyond their main keys, they are made from the config's schema.

import { PlugZap } from "lucide-preact";
import type { JSX } from "preact";
import { useState } from "preact/hooks";

import { send } from "../../agent/api";
import { system } from "../../agent/live";
import type { Device, Settings } from "../../agent/types";
import { Badge, Button, Table } from "../../parts/basics";
import { type Text, t, word } from "../../text/translate";
import { STATUSES, plain } from "../../text/words";
import { LinkState } from "../system";
import { type Field, fieldOf } from "./fields";
import type { Editing, Entry, Spec } from "./section";

/** The types that the UI offers, each with an example of its address. */
const CONNECTORS: Record<string, [title: string, example: string]> = {
  iotcore: ["ifm IO-Link master (IoT Core)", "192.168.0.250"],
  modbus: ["ifm AL1340 (Modbus TCP)", "192.168.0.250"],
  pcic: ["ifm O2D5, O2I (TCP)", "192.168.0.69"],
  "ethernet-ip": ["ifm O2D5, O2I (EtherNet/IP)", "192.168.0.69"],
};
const PUBLISHERS: Record<string, [title: string, example: string]> = {
  mqtt: ["MQTT", "mqtt://broker:1883"],
  sparkplug: ["Sparkplug B", "mqtt://broker:1883"],
  nats: ["NATS", "nats://server:4222"],
  "remote-write": ["Prometheus remote write", "http://server:9090/api/v1/write"],
  postgres: ["PostgreSQL", "postgres://server:5432/plant"],
  otlp: ["OpenTelemetry", "http://collector:4318"],
};

function typedFields({ types, text }: Editing, offered: typeof CONNECTORS, main: Record<string, Text>): Field[] {
  const type = text("type");
  const options = Object.entries(offered).map(([name, [title]]): [string, string] => [name, title]);
  const own = Object.entries(types[type]?.properties ?? {}).flatMap(([key, schema]) => fieldOf(key, schema) ?? []);
  const dressed = own.map((field) => {
    const [label, isPlace] = [main[field.key], ["address", "url"].includes(field.key)];
    return label
      ? {
          ...field,
          label: t(label),
          hint: undefined,
          isExtra: false,
          isHalf: field.key !== "url",
          example: isPlace ? offered[type]?.[1] : field.example,
        }
      : field;
  });
  return [{ key: "type", label: t("Type"), kind: "choice", options }, ...dressed];
}

function summary({ settings }: Entry): string {
  return [settings.type, settings.address, settings.url, settings.interval].map(plain).filter(Boolean).join(" · ");
}

function State({ of, name }: { of: "connectors" | "publishers"; name: string }): JSX.Element | null {
  const link = system.value?.[of].find((link) => link.name === name);
  return link ? <LinkState link={link} /> : null;
}

type Ports = Record<string, Settings | undefined>;

function portsOf({ before }: Editing): Ports {
  return (before.ports ?? {}) as Ports;
}

function portName(editing: Editing, port: number): string {
  // The draft tells a cleared name from an untouched one by this space.
  return editing.text(`port ${port}`) || plain(portsOf(editing)[port]?.name);
}

function withPorts(settings: Settings, editing: Editing): Settings {
  const numbers = Array.from({ length: 16 }, (_, place) => place + 1);
  const ports = numbers.map(
    (port) => [port, { ...portsOf(editing)[port], name: portName(editing, port).trim() || undefined }] as const,
  );
  const given = ports.filter(([, keys]) => Object.values(keys).some((value) => value !== undefined));
  return given.length ? { ...settings, ports: Object.fromEntries(given) } : settings;
}

function ConnectorTest({ editing }: { editing: Editing }): JSX.Element {
  const [found, setFound] = useState<Partial<Device>[]>();
  const test = async () => {
    setFound(undefined);
    setFound(
      (
        await send<{ devices: Partial<Device>[] }>(
          "POST",
          ["settings", "connectors", editing.name || "?", "test"],
          editing.settings(),
        )
      ).devices,
    );
  };
  const nameInput = (port: number) => (
    <input
      aria-label={t("Name of port {0}", port)}
      placeholder={`port${port}`}
      value={portName(editing, port).trimStart()}
      onInput={(event) => editing.set({ [`port ${port}`]: event.currentTarget.value || " " })}
    />
  );
  return (
    <>
      <div class="row">
        <Button icon={PlugZap} disabled={editing.action.busy} onClick={() => editing.action.run(test)}>
          {t("Test the connection")}
        </Button>
        <small>{t("It finds the devices, so that you can name them.")}</small>
      </div>
      {found && (
        <Table head={["Device", "Product", "State"]}>
          {found
            .toSorted((a, b) => (a.port ?? 99) - (b.port ?? 99))
            .map(({ device, port, product, status = "offline", driver }) => (
              <tr key={device}>
                <td>{port === undefined ? device : nameInput(port)}</td>
                <td>
                  {product}
                  {driver === "raw" && <small>{t("No IODD yet")}</small>}
                </td>
                <td>
                  <Badge health={status === "online" ? "ok" : "idle"}>{word(STATUSES, status)}</Badge>
                </td>
              </tr>
            ))}
        </Table>
      )}
    </>
  );
}

/** A publisher shows whether it works only by publishing, so it is saved first. */
function PublisherTest({ editing }: { editing: Editing }): JSX.Element {
  const [isSaved, setSaved] = useState(false);
  return (
    <div class="row" role="status">
      <Button
        icon={PlugZap}
        disabled={editing.action.busy}
        onClick={() => editing.action.run(() => editing.save().then(() => setSaved(true)))}
      >
        {t("Save and test")}
      </Button>
      {isSaved && <State of="publishers" name={editing.name} />}
    </div>
  );
}

export const connectors: Spec = {
  section: "connectors",
  title: "Masters and sensors",
  add: "Add a master",
  empty: "Nothing is set up yet.",
  initial: { type: "iotcore" },
  fields: (editing) => typedFields(editing, CONNECTORS, { address: "Address", interval: "Interval" }),
  finish: withPorts,
  summary,
  state: ({ name }) => <State of="connectors" name={name} />,
  Extra: ConnectorTest,
};

export const publishers: Spec = {
  section: "publishers",
  title: "Publishers",
  add: "Add a publisher",
  empty: "A publisher hands all values and events on to a broker or a database.",
  initial: { type: "mqtt" },
  fields: (editing) => typedFields(editing, PUBLISHERS, { url: "Address", username: "User", password: "Password" }),
  summary,
  state: ({ name }) => <State of="publishers" name={name} />,
  Extra: PublisherTest,
};
