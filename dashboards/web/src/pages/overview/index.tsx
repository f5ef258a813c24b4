// What is wrong, since when, and where.

import { computed } from "@preact/signals";
import { Plus, SearchX } from "lucide-preact";
import type { JSX } from "preact";
import { useState } from "preact/hooks";

import {
  activeAlarms,
  alarmsOf,
  healthOf,
  parseSignalId,
  plantDevices,
  rank,
  signalsOf,
  worst,
} from "../../agent/health";
import { deviceId, hasConnectors, may, system } from "../../agent/live";
import type { Device, Link } from "../../agent/types";
import { AlarmList } from "../../parts/alarm-list";
import { Badge, Button, Card, Empty, Figure, Heading, Mark, SearchBox } from "../../parts/basics";
import { Tile, pinned } from "../../parts/tile";
import { link, param } from "../../router";
import { t } from "../../text/translate";
import { deviceName } from "../../text/words";
import { Tree, groups, pathId, pathOf } from "./tree";

const SHOWN_ALARMS = 5;
const TILES_AT_ONCE = 48;

/** As text, so that the page is redrawn only when it changes. */
const brokenLinks = computed(() => {
  const all = [...(system.value?.connectors ?? []), ...(system.value?.publishers ?? [])];
  return JSON.stringify(all.filter((link) => link.reason).map(({ name, type, reason }) => ({ name, type, reason })));
});

function Welcome(): JSX.Element {
  return (
    <section class="card welcome">
      <img src="icon.svg" alt="" width={56} height={56} />
      <h1>{t("Welcome to fieldtap")}</h1>
      <p class="muted">
        {t("Three steps lead to the first values. fieldtap only reads, and changes nothing on your machine.")}
      </p>
      <ol>
        <li>{t("Add an IO-Link master or a vision sensor by its address.")}</li>
        <li>{t("Upload the IODDs of its sensors, which give values their names and units.")}</li>
        <li>{t("Set limits, and say who is told when one is crossed.")}</li>
      </ol>
      {may("configuration") ? (
        <a class="button primary" href={link("setup", { add: "yes" })}>
          <Plus size={16} />
          {t("Add the first master")}
        </a>
      ) : (
        <p>{t("To begin, sign in with a token whose role may configure.")}</p>
      )}
    </section>
  );
}

function Figures({ devices, broken }: { devices: Device[]; broken: Link[] }): JSX.Element {
  const count = (level: string) => activeAlarms.value.filter((alarm) => alarm.level === level).length;
  const online = devices.filter((device) => device.status === "online").length;
  return (
    <div class="figures">
      <Figure title={t("Alarms")} href={link("alarms")} health={count("alarm") ? "alarm" : "ok"}>
        {count("alarm")}
      </Figure>
      <Figure title={t("Warnings")} href={link("alarms")} health={count("warning") ? "warning" : "ok"}>
        {count("warning")}
      </Figure>
      <Figure title={t("Devices online")} health={online < devices.length ? "offline" : "ok"}>
        {online} <small>/ {devices.length}</small>
      </Figure>
      <Figure title={t("Connections down")} href={link("system")} health={broken.length ? "offline" : "ok"}>
        {broken.length}
      </Figure>
    </div>
  );
}

/** A device shows the signal that is in alarm, else its first measurement. */
function DeviceTile({ device: of }: { device: Device }): JSX.Element {
  const signal = alarmsOf(of).find((alarm) => alarm.signal)?.signal ?? signalsOf(of)[0]?.[0] ?? "";
  return <Tile signal={{ connector: of.connector, device: of.device, signal }} />;
}

function Machines({ devices }: { devices: Device[] }): JSX.Element {
  const [most, setMost] = useState(TILES_AT_ONCE);
  const healthOfAll = (members: Device[]) => worst(members.map((device) => healthOf(device)));
  const machines = groups(devices, (device) => pathOf(device).join(" › "));
  machines.sort(([, a], [, b]) => rank(healthOfAll(b)) - rank(healthOfAll(a)));
  const shown = new Set(machines.flatMap(([, members]) => members).slice(0, most));
  return (
    <div class="stack">
      {machines
        .filter(([, members]) => members.some((device) => shown.has(device)))
        .map(([name, members]) => (
          <section key={name} aria-label={name}>
            <h2 class="row">
              <Mark health={healthOfAll(members)} />
              {name}
            </h2>
            <div class="tiles">
              {members
                .filter((device) => shown.has(device))
                .map((device) => (
                  <DeviceTile key={deviceId(device)} device={device} />
                ))}
            </div>
          </section>
        ))}
      {devices.length > most && (
        <Button onClick={() => setMost(most + TILES_AT_ONCE)}>
          {t("Show more ({0} left)", devices.length - most)}
        </Button>
      )}
      {!devices.length && <Empty icon={SearchX}>{t("No device fits.")}</Empty>}
    </div>
  );
}

export function Overview(): JSX.Element {
  if (!hasConnectors.value) return <Welcome />;
  // A master's own values and a task's countdown matter only when something is wrong with them.
  const isBackstage = (device: Device) => device.device === "master" || device.connector === "maintenance";
  const devices = plantDevices.value.filter((device) => !isBackstage(device) || rank(healthOf(device)) > rank("ok"));
  const [place, search] = [param("place"), param("search").toLowerCase()];
  const fits = (device: Device) =>
    (!place || `${pathId(pathOf(device))}/`.startsWith(`${place}/`)) &&
    [deviceName(device), device.product, ...pathOf(device)].join(" ").toLowerCase().includes(search);
  const [alarms, broken] = [activeAlarms.value, JSON.parse(brokenLinks.value) as Link[]];
  const cockpit = pinned().flatMap((id) => parseSignalId(id) ?? []);
  return (
    <>
      <Heading title={t("Overview")}>
        <SearchBox label={t("Find a device")} />
      </Heading>
      <Figures devices={devices} broken={broken} />
      {alarms.length > 0 && (
        <Card title={t("Active alarms")} tools={<a href={link("alarms")}>{t("Show all ({0})", alarms.length)}</a>}>
          <AlarmList alarms={alarms.slice(0, SHOWN_ALARMS)} />
        </Card>
      )}
      {broken.length > 0 && (
        <Card title={t("Connections down")}>
          <ul class="lines">
            {broken.map(({ name, type, reason }) => (
              <li key={type + name}>
                <Badge health="offline">{name}</Badge>
                {reason}
              </li>
            ))}
          </ul>
        </Card>
      )}
      {cockpit.length > 0 && (
        <section aria-label={t("My cockpit")}>
          <h2>{t("My cockpit")}</h2>
          <div class="tiles">
            {cockpit.map((signal) => (
              <Tile key={JSON.stringify(signal)} signal={signal} />
            ))}
          </div>
        </section>
      )}
      <div class="plant">
        <Tree devices={devices} />
        <Machines devices={devices.filter(fits)} />
      </div>
    </>
  );
}
