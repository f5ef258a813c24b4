// Open alarms, and how alarms came and went.

import { CircleCheck, Settings } from "lucide-preact";
import type { JSX } from "preact";

import { activeAlarms } from "../agent/health";
import { deviceId, openAlarms } from "../agent/live";
import type { Alarm } from "../agent/types";
import { AlarmList } from "../parts/alarm-list";
import { Card, Choice, Empty, Heading, SearchBox, Tabs } from "../parts/basics";
import { DeviceFilter, EventLog, PeriodFilter, filters } from "../parts/event-log";
import { link, param } from "../router";
import { type Text, t } from "../text/translate";

const MOST_SHOWN = 200;

function fits(alarm: Alarm): boolean {
  const { name, description, connector, device, signal, level } = alarm;
  return (
    ["", deviceId({ connector: connector ?? "", device: device ?? "" })].includes(param("of")) &&
    (param("severity") !== "error" || level === "alarm") &&
    [name, description, connector, device, signal].join(" ").toLowerCase().includes(param("search").toLowerCase())
  );
}

function Open(): JSX.Element {
  const sections: [Text, Alarm[]][] = [
    ["Active alarms", activeAlarms.value],
    ["Cleared, not yet acknowledged", openAlarms.value.filter((alarm) => !alarm.active && !alarm.shelved_until)],
    ["Shelved", openAlarms.value.filter((alarm) => alarm.shelved_until)],
  ];
  const shown = sections.map(([title, all]) => [title, all.filter(fits)] as const).filter(([, all]) => all.length);
  if (!shown.length) {
    return (
      <Card>
        <Empty icon={CircleCheck}>{t(openAlarms.value.length ? "No open alarm fits." : "No alarm is open.")}</Empty>
      </Card>
    );
  }
  return (
    <>
      {shown.map(([title, alarms]) => (
        <Card
          key={title}
          title={t(title)}
          tools={alarms.length > MOST_SHOWN && t("{0} of {1}", MOST_SHOWN, alarms.length)}
        >
          <AlarmList alarms={alarms.slice(0, MOST_SHOWN)} />
        </Card>
      ))}
    </>
  );
}

export function Alarms(): JSX.Element {
  const isHistory = param("tab") === "history";
  return (
    <>
      <Heading title={t("Alarms")}>
        <a class="button" href={link("setup", { tab: "alarms" })}>
          <Settings size={16} />
          {t("Alarm rules")}
        </a>
      </Heading>
      <Tabs
        tabs={[
          ["", "Open"],
          ["history", "History"],
        ]}
      />
      <div class="row">
        <SearchBox label={t("Search")} />
        <DeviceFilter />
        <Choice
          name="severity"
          label={t("Level")}
          options={[
            ["", t("All levels")],
            ["error", t("Alarms only")],
          ]}
        />
        {isHistory && <PeriodFilter />}
      </div>
      {isHistory ? (
        <Card>
          <EventLog query={{ ...filters(), kind: "alarm" }} />
        </Card>
      ) : (
        <Open />
      )}
    </>
  );
}
