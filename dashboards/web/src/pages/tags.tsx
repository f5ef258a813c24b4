// The tags that RFID heads have read.

import type { JSX } from "preact";

import { Card, Heading, SearchBox, Table } from "../parts/basics";
import { DeviceFilter, EventLog, PeriodFilter, filters } from "../parts/event-log";
import { deviceLink } from "../parts/tile";
import { linkWith } from "../router";
import { formatSpan, formatTime } from "../text/format";
import { t } from "../text/translate";
import { deviceName, eventTitle, plain } from "../text/words";

export function Tags(): JSX.Element {
  return (
    <>
      <Heading title={t("Tags")} note={t("Which tag was where, and when.")} />
      <div class="row">
        <SearchBox label={t("Search by code")} />
        <DeviceFilter only={(device) => device.driver === "rfid"} />
        <PeriodFilter />
      </div>
      <Card>
        <EventLog query={{ ...filters(), kind: "tag_read,tag_left" }}>
          {(events) => (
            <Table head={["Time", "Code", "Event", "Device", "Time in the field", "Data"]}>
              {events.map((event) => (
                <tr key={event.id}>
                  <td class="tight">{formatTime(event.time)}</td>
                  <td>
                    <a class="code" href={linkWith({ search: plain(event.data.uid) })}>
                      {plain(event.data.uid)}
                    </a>
                  </td>
                  <td>{eventTitle(event)}</td>
                  <td>
                    <a href={deviceLink(event)}>{deviceName(event)}</a>
                  </td>
                  <td>{typeof event.data.dwell_ms === "number" && formatSpan(event.data.dwell_ms)}</td>
                  <td class="code text">{plain(event.data.text ?? event.data.hex)}</td>
                </tr>
              ))}
            </Table>
          )}
        </EventLog>
      </Card>
    </>
  );
}
