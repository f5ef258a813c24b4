// Alarms that need attention, and what can be done about them.

import { BellOff, BellRing, ChartLine, Check, Trash2 } from "lucide-preact";
import type { JSX } from "preact";
import { useState } from "preact/hooks";

import { send } from "../agent/api";
import { knownDevice, may, now } from "../agent/live";
import type { Alarm } from "../agent/types";
import { formatSpan, formatTime } from "../text/format";
import { type Text, t } from "../text/translate";
import { deviceName, findingText, signalTitle } from "../text/words";
import { Badge, Button, Since } from "./basics";
import { Confirm } from "./dialog";
import { LiveValue, deviceLink, trendLink } from "./tile";

type Deed = "ack" | "shelve" | "unshelve" | "forget";

const DEEDS: Record<Deed, Text> = { ack: "Acknowledge", shelve: "Shelve", unshelve: "Unshelve", forget: "Forget" };
const HOUR_MS = 3_600_000;
const SHELF_HOURS = [1, 2, 8, 24, 168];

function Act({ alarm, deed, onClose }: { alarm: Alarm; deed: Deed; onClose: () => void }): JSX.Element {
  const [hours, setHours] = useState("2");
  const { name, connector, device, signal } = alarm;
  const act = (comment: string) =>
    send("POST", ["alarms", name, deed], {
      connector,
      device,
      signal,
      comment: comment || undefined,
      for: deed === "shelve" ? `${hours}h` : undefined,
    });
  return (
    <Confirm title={`${t(DEEDS[deed])}: ${name}`} deed={t(DEEDS[deed])} withComment act={act} onClose={onClose}>
      <p class="muted">
        {connector}/{device} {findingText(alarm)}
      </p>
      {deed === "forget" && <p>{t("Do this only if the sensor is gone for good. Its alarm then ends.")}</p>}
      {deed === "shelve" && (
        <label class="field">
          <span>{t("Keep it quiet for")}</span>
          <select value={hours} onChange={(event) => setHours(event.currentTarget.value)}>
            {SHELF_HOURS.map((count) => (
              <option key={count} value={count}>
                {formatSpan(count * HOUR_MS)}
              </option>
            ))}
          </select>
        </label>
      )}
    </Confirm>
  );
}

function Row({ alarm, ask }: { alarm: Alarm; ask: (deed: Deed) => void }): JSX.Element {
  const key = { connector: alarm.connector ?? "", device: alarm.device ?? "" };
  const signal = alarm.signal ? { ...key, signal: alarm.signal } : undefined;
  const { acknowledgement: signature, since, shelved_until: shelved } = alarm;
  const machine = knownDevice(key)?.place?.machine;
  const isOld = since !== null && now() - Date.parse(since) > 12 * HOUR_MS;
  const health = alarm.active && !shelved ? (alarm.level ?? "alarm") : "idle";
  return (
    <li class={health}>
      <Badge health={health}>{shelved ? t("Shelved") : alarm.active ? undefined : t("Cleared")}</Badge>
      <div class="what">
        <strong>{alarm.description || alarm.name}</strong>
        <span>
          {[alarm.description && alarm.name, machine].filter(Boolean).map((part) => `${part} · `)}
          <a href={deviceLink(key)}>{deviceName(key)}</a> {signal && signalTitle(signal)} {findingText(alarm)}
        </span>
        {alarm.acknowledged && signature && (
          <small>
            <Check size={14} />
            {t("Acknowledged by {0}", signature.client)}
            {signature.comment && `: ${signature.comment}`}
          </small>
        )}
        {shelved && (
          <small>
            <BellOff size={14} />
            {t("Shelved until {0}", formatTime(shelved))}
          </small>
        )}
      </div>
      <div class="when">
        {signal && <LiveValue signal={signal} />}
        {since && (
          <small>
            {alarm.active ? (
              <>
                {t("for")} <Since time={since} />
              </>
            ) : (
              formatTime(since)
            )}
          </small>
        )}
      </div>
      <div class="row">
        {signal && (
          <a class="button" href={trendLink(signal, isOld ? "30d" : "24h")}>
            <ChartLine size={16} />
            {t("Trend")}
          </a>
        )}
        {may("parameter") && alarm.open && !alarm.acknowledged && (
          <Button icon={Check} primary onClick={() => ask("ack")}>
            {t("Acknowledge")}
          </Button>
        )}
        {may("parameter") && knownDevice(key)?.status !== "online" && (
          <Button icon={Trash2} label={t("Forget")} onClick={() => ask("forget")} />
        )}
        {may("parameter") && (
          <Button
            icon={shelved ? BellRing : BellOff}
            label={t(shelved ? "Unshelve" : "Shelve")}
            onClick={() => ask(shelved ? "unshelve" : "shelve")}
          />
        )}
      </div>
    </li>
  );
}

export function AlarmList({ alarms }: { alarms: Alarm[] }): JSX.Element {
  const [asked, setAsked] = useState<{ alarm: Alarm; deed: Deed }>();
  return (
    <>
      <ul class="alarms">
        {alarms.map((alarm) => (
          <Row
            key={JSON.stringify([alarm.name, alarm.connector, alarm.device, alarm.signal])}
            alarm={alarm}
            ask={(deed) => setAsked({ alarm, deed })}
          />
        ))}
      </ul>
      {asked && <Act {...asked} onClose={() => setAsked(undefined)} />}
    </>
  );
}
