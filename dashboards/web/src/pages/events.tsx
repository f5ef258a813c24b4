// All events, and the audit trail among them.

import type { JSX } from "preact";

import type { AgentEvent } from "../agent/types";
import { Badge, Card, Choice, Heading, SearchBox, Table, Tabs } from "../parts/basics";
import { DeviceFilter, EventLog, PeriodFilter, filters } from "../parts/event-log";
import { param } from "../router";
import { formatTime } from "../text/format";
import { t } from "../text/translate";
import { KINDS, deviceName, pairs, plain } from "../text/words";

function AuditTable({ events }: { events: AgentEvent[] }): JSX.Element {
  return (
    <Table head={["Time", "Client", "Device", "Command", "Outcome"]}>
      {events.map(({ id, time, data, ...key }) => (
        <tr key={id}>
          <td class="tight">{formatTime(time)}</td>
          <td>
            {plain(data.client)}
            <small>{plain(data.role)}</small>
          </td>
          <td>{plain(data.target) || deviceName(key)}</td>
          <td class="text">
            {plain(data.command)}
            <small>{pairs(data.arguments)}</small>
          </td>
          <td>
            {data.outcome === "done" ? (
              <Badge health="ok">{t("Done")}</Badge>
            ) : (
              <Badge health="warning">{plain(data.outcome)}</Badge>
            )}
            <small>{plain(data.message)}</small>
          </td>
        </tr>
      ))}
    </Table>
  );
}

export function Events(): JSX.Element {
  const isAudit = param("tab") === "audit";
  const kinds = Object.entries(KINDS).map(([kind, text]): [string, string] => [kind, t(text)]);
  return (
    <>
      <Heading title={t("Events")} />
      <Tabs
        tabs={[
          ["", "All events"],
          ["audit", "Audit trail"],
        ]}
      />
      <div class="row">
        <SearchBox label={t("Search")} />
        <DeviceFilter />
        {!isAudit && <Choice name="kind" label={t("Kind")} options={[["", t("All kinds")], ...kinds]} />}
        <Choice
          name="severity"
          label={t("Level")}
          options={[
            ["", t("All levels")],
            ["warning", t("Warnings and errors")],
            ["error", t("Errors only")],
          ]}
        />
        <PeriodFilter />
      </div>
      <Card>
        {isAudit ? (
          <EventLog query={{ ...filters(), kind: "command" }}>{(events) => <AuditTable events={events} />}</EventLog>
        ) : (
          <EventLog query={{ ...filters(), kind: param("kind") }} />
        )}
      </Card>
    </>
  );
}
