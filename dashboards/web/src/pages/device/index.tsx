// One device: who it is, what it measures, how it is, and how it is set.

import { ChartLine, SearchX, TriangleAlert } from "lucide-preact";
import type { JSX } from "preact";

import { command } from "../../agent/api";
import { alarmsOf, healthOf, signalsOf } from "../../agent/health";
import { knownDevice, may } from "../../agent/live";
import type { Device, Severity } from "../../agent/types";
import { useLoad, useTick } from "../../hooks";
import { AlarmList } from "../../parts/alarm-list";
import { Badge, Card, Empty, Facts, Heading, Mark, Show, Since, Table, Tabs } from "../../parts/basics";
import { EventLog } from "../../parts/event-log";
import { LiveValue, PinButton, Sparkline, trendLink } from "../../parts/tile";
import { link, param } from "../../router";
import { type Text, t, word } from "../../text/translate";
import { STATUSES, deviceName } from "../../text/words";
import { Parameters } from "./parameters";

interface Diagnosis {
  status: string | null;
  events: { code: string; type: Severity | null; text: string | null; description: string | null }[];
}

const VERDICTS: Record<string, Text> = {
  ok: "The device reports no problem.",
  maintenance_required: "The device asks for maintenance. Its values are still valid.",
  out_of_specification: "The device works outside its specification. Its values may be wrong.",
  functional_check: "The device is being checked or set up. Its values are not valid for now.",
  failure: "The device has failed. Its values are not valid.",
};

const ADVICE: Record<string, Text> = {
  offline: "The device is unplugged or switched off. Check its cable.",
  unreachable: "Its master does not answer. Check the master's supply and network.",
  fault: "The device is there, and gives no usable data.",
};

function isIoLink(device: Device): boolean {
  return device.vendor_id !== null && device.port !== undefined;
}

function OwnDiagnosis({ device }: { device: Device }): JSX.Element {
  const diagnosis = useLoad(() => command<Diagnosis>(device, "diagnose"), deviceName(device), useTick(15_000));
  return (
    <Show of={diagnosis}>
      {({ status, events }) => (
        <ul class="lines">
          <li>
            <Mark
              health={status === null ? "idle" : status === "ok" ? "ok" : status === "failure" ? "alarm" : "warning"}
            />
            {status === null ? t("The device does not report its state.") : word(VERDICTS, status)}
          </li>
          {events.map(({ code, type, text, description }) => (
            <li key={code}>
              <Mark health={type === "error" ? "alarm" : "warning"} />
              <span>
                {text ?? t("IO-Link event")}{" "}
                <small>
                  {code} {description}
                </small>
              </span>
            </li>
          ))}
        </ul>
      )}
    </Show>
  );
}

function State({ device }: { device: Device }): JSX.Element {
  const isOnline = device.status === "online";
  const asksDevice = isOnline && isIoLink(device) && may("read");
  return (
    <Card title={t("Diagnosis")}>
      {asksDevice && <OwnDiagnosis device={device} />}
      <ul class="lines">
        {!isOnline && (
          <li>
            <Mark health="offline" />
            <span>
              {word(ADVICE, device.status)} <small>{device.reason}</small>
            </span>
          </li>
        )}
        {isOnline && !asksDevice && (
          <li>
            <Mark health="ok" />
            {t("The device is online.")}
          </li>
        )}
        {device.notes.map((note) => (
          <li key={note}>
            <TriangleAlert class="mark warning" size={16} />
            {note}
          </li>
        ))}
        {isIoLink(device) && device.driver === "raw" && (
          <li>
            <a href={link("setup", { tab: "iodds" })}>{t("Upload its IODD")}</a>
          </li>
        )}
      </ul>
    </Card>
  );
}

function Live({ device }: { device: Device }): JSX.Element {
  const { connector, vendor, product, serial, firmware, port, vendor_id, device_id, iodd, since } = device;
  const ids = vendor_id === null ? null : `${vendor_id} / ${device_id}`;
  return (
    <div class="split">
      <Card title={t("Values")}>
        <Table head={["Signal", "Value", "Last hour", ""]}>
          {signalsOf(device).map(([name, { title, type }]) => {
            const signal = { connector, device: device.device, signal: name };
            return (
              <tr key={name}>
                <td>
                  {title || name}
                  <small>{name}</small>
                </td>
                <td class="text">
                  <LiveValue signal={signal} />
                </td>
                <td class={`curve ${healthOf(device, name)}`}>{type !== "text" && <Sparkline signal={signal} />}</td>
                <td class="tools">
                  {type !== "text" && (
                    <a class="button quiet" href={trendLink(signal)} aria-label={t("Trend")} title={t("Trend")}>
                      <ChartLine size={16} />
                    </a>
                  )}
                  <PinButton signal={signal} />
                </td>
              </tr>
            );
          })}
        </Table>
      </Card>
      <div class="stack">
        <State device={device} />
        <Card title={t("Identity")}>
          <Facts
            facts={[
              ["Vendor", vendor],
              ["Product", product],
              ["Serial number", serial],
              ["Firmware", firmware],
              ["Port", port],
              ["Vendor and device id", ids],
              ["IODD", iodd],
              ["In this state for", since && <Since time={since} />],
            ]}
          />
        </Card>
      </div>
    </div>
  );
}

export function DevicePage(): JSX.Element {
  const key = { connector: param("connector"), device: param("device") };
  const device = knownDevice(key);
  if (!device)
    return (
      <Card>
        <Empty icon={SearchX}>{t("There is no device {0}.", deviceName(key))}</Empty>
      </Card>
    );
  const { place, product, status } = device;
  const tabs: [string, Text][] = [
    ["", "Live"],
    ["parameters", "Parameters"],
    ["events", "Events"],
  ];
  const alarms = alarmsOf(device);
  return (
    <>
      <Heading
        title={deviceName(device)}
        note={[place?.site, place?.line, place?.machine, product].filter(Boolean).join(" › ")}
      >
        <Badge health={status === "online" ? "ok" : "offline"}>{word(STATUSES, status)}</Badge>
      </Heading>
      {alarms.length > 0 && (
        <Card>
          <AlarmList alarms={alarms} />
        </Card>
      )}
      <Tabs tabs={tabs.filter(([name]) => name !== "parameters" || isIoLink(device))} />
      {param("tab") === "parameters" ? (
        // What was read or typed must not outlive the device that it was meant for.
        <Parameters key={`${deviceName(device)} ${device.since}`} device={device} />
      ) : param("tab") === "events" ? (
        <Card>
          <EventLog query={key} />
        </Card>
      ) : (
        <Live device={device} />
      )}
    </>
  );
}
