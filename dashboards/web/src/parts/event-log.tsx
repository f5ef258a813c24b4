// Events, the newest first, page by page, and the filters for them.

import { ChevronLeft, ChevronRight, Info, ScrollText } from "lucide-preact";
import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";

import { type Query, get } from "../agent/api";
import { parseSignalId, plantDevices } from "../agent/health";
import { deviceId, knownDevice, lastEvent } from "../agent/live";
import type { AgentEvent, Device } from "../agent/types";
import { useLoad } from "../hooks";
import { param } from "../router";
import { formatTime } from "../text/format";
import { t } from "../text/translate";
import { deviceName, eventText, eventTitle } from "../text/words";
import { Button, Choice, Empty, Mark, Show, Table } from "./basics";
import { deviceLink } from "./tile";

export interface EventPage {
  events: AgentEvent[];
  next: string | null;
}

export function DeviceFilter({ only = () => true }: { only?: (device: Device) => boolean }): JSX.Element {
  const options = plantDevices.value
    .filter(only)
    .map((device): [string, string] => [deviceId(device), deviceName(device)]);
  return <Choice name="of" label={t("Device")} options={[["", t("All devices")], ...options]} />;
}

export function PeriodFilter(): JSX.Element {
  const periods: [string, string][] = [
    ["", t("Any time")],
    ["1h", t("Last hour")],
    ["24h", t("Last day")],
    ["7d", t("Last week")],
    ["30d", t("Last 30 days")],
  ];
  return <Choice name="period" label={t("Period")} options={periods} />;
}

/** What the filters in the URL ask for. */
export function filters(): Query {
  const { connector, device } = parseSignalId(`${param("of")}/any`) ?? {};
  const from = param("period") && `now-${param("period")}`;
  return { connector, device, from, search: param("search").trim(), severity: param("severity") };
}

interface LogProps {
  query: Query;
  limit?: number;
  children?: (events: AgentEvent[]) => ComponentChildren;
}

/** The first page follows new events; an older one holds still. */
function Pages({ query, limit = 50, children = (events) => <EventTable events={events} /> }: LogProps): JSX.Element {
  const [cursors, setCursors] = useState<string[]>([]);
  const cursor = cursors.at(-1);
  const load = () => get<EventPage>(["events"], { ...query, order: "desc", limit, cursor });
  const page = useLoad(load, cursor ?? "", cursor ? 0 : lastEvent.value);
  return (
    <Show of={page}>
      {({ events, next }) => (
        <>
          {events.length ? children(events) : <Empty icon={ScrollText}>{t("Nothing was recorded that fits.")}</Empty>}
          {(next ?? cursor) && (
            <footer class="row pager">
              <Button icon={ChevronLeft} disabled={!cursor} onClick={() => setCursors(cursors.slice(0, -1))}>
                {t("Newer")}
              </Button>
              <Button icon={ChevronRight} disabled={!next} onClick={() => setCursors([...cursors, next ?? ""])}>
                {t("Older")}
              </Button>
            </footer>
          )}
        </>
      )}
    </Show>
  );
}

export function EventLog(props: LogProps): JSX.Element {
  return <Pages key={JSON.stringify(props.query)} {...props} />;
}

export function EventTable({ events }: { events: AgentEvent[] }): JSX.Element {
  return (
    <Table head={["Time", "Event", "Device", "Details"]}>
      {events.map((event) => (
        <tr key={event.id}>
          <td class="tight">{formatTime(event.time)}</td>
          <td class="tight">
            <span class="row">
              {event.severity === "info" ? (
                <Info class="mark idle" size={16} />
              ) : (
                <Mark health={event.severity === "error" ? "alarm" : "warning"} />
              )}
              {eventTitle(event)}
            </span>
          </td>
          <td class="tight">
            {knownDevice(event) ? <a href={deviceLink(event)}>{deviceName(event)}</a> : deviceName(event)}
          </td>
          <td class="text">{eventText(event)}</td>
        </tr>
      ))}
    </Table>
  );
}
