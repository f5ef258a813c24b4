// Everything that can be set up without the config file.

import type { JSX } from "preact";

import { may } from "../../agent/live";
import { Heading, Tabs } from "../../parts/basics";
import { param } from "../../router";
import { type Text, t } from "../../text/translate";
import { connectors, publishers } from "./connections";
import { Iodds } from "./iodds";
import { calculated, counters, maintenance, notifications, plant } from "./monitoring";
import { alarms } from "./rules";
import { Section, type Spec } from "./section";

const TABS: [name: string, title: Text, sections: Spec[]][] = [
  ["", "Masters", [connectors]],
  ["iodds", "IODDs", []],
  ["plant", "Plant", [plant]],
  ["alarms", "Alarm rules", [alarms]],
  ["notifications", "Notifications", [notifications]],
  ["calculated", "Calculations", [calculated]],
  ["maintenance", "Maintenance", [maintenance, counters]],
  ["publishers", "Publishers", [publishers]],
];

export function Setup(): JSX.Element {
  const sections = TABS.find(([name]) => name === param("tab"))?.[2] ?? [connectors];
  return (
    <>
      <Heading
        title={t("Set-up")}
        note={t(
          may("parameter")
            ? "Changes take effect at once, without a restart."
            : "To change anything, sign in with a role that allows it.",
        )}
      />
      <Tabs tabs={TABS.map(([name, title]) => [name, title])} />
      {param("tab") === "iodds" ? <Iodds /> : sections.map((spec) => <Section key={spec.section} spec={spec} />)}
    </>
  );
}
