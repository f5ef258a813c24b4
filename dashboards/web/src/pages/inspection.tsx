// What vision sensors have seen: the pass rate, and each result with its picture.

import { ImageOff } from "lucide-preact";
import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";

import { request } from "../agent/api";
import { plantDevices } from "../agent/health";
import { deviceId } from "../agent/live";
import type { AgentEvent, Device } from "../agent/types";
import { useLoad } from "../hooks";
import { Badge, Card, Choice, Facts, Figure, Heading, SearchBox } from "../parts/basics";
import { Dialog } from "../parts/dialog";
import { DeviceFilter, EventLog, PeriodFilter, filters } from "../parts/event-log";
import { LiveValue, Sparkline, trendLink } from "../parts/tile";
import { param } from "../router";
import { formatTime } from "../text/format";
import { t } from "../text/translate";
import { deviceName, plain } from "../text/words";

function isCamera(device: Device): boolean {
  return "pass_rate" in device.signals;
}

function texts(list: unknown): string[] {
  return Array.isArray(list) ? list.map(plain) : [];
}

/** An `img` cannot send the token, so the picture is fetched. */
function Picture({ path }: { path?: string }): JSX.Element {
  const name = /^\/(api\/v1\/images\/[\w.-]+)$/.exec(path ?? "")?.[1];
  const load = async () => (name ? URL.createObjectURL(await (await request(name)).blob()) : "");
  const { data: url, busy } = useLoad(load, name ?? "");
  useEffect(() => () => URL.revokeObjectURL(url ?? ""), [url]);
  if (url) return <img class="picture" src={url} alt={t("The part as the sensor saw it")} />;
  return <div class="picture">{!busy && <ImageOff size={24} role="img" aria-label={t("No picture")} />}</div>;
}

function Verdict({ passed }: { passed: unknown }): JSX.Element {
  if (typeof passed !== "boolean") return <Badge health="idle">{t("No verdict")}</Badge>;
  return <Badge health={passed ? "ok" : "alarm"}>{t(passed ? "Passed" : "Failed")}</Badge>;
}

function Result({ event, onClose }: { event: AgentEvent; onClose: () => void }): JSX.Element {
  const { passed, codes, images, application, error, fields } = event.data;
  return (
    <Dialog title={`${deviceName(event)} · ${formatTime(event.time)}`} onClose={onClose}>
      <div class="stack">
        {texts(images).map((path) => (
          <Picture key={path} path={path} />
        ))}
        <Facts
          facts={[
            ["Outcome", <Verdict passed={passed} />],
            ["Code", texts(codes).join(", ")],
            ["Application", plain(application)],
            ["Fault", plain(error)],
          ]}
        />
        <details>
          <summary>{t("All fields")}</summary>
          <pre>{JSON.stringify(fields, null, 2)}</pre>
        </details>
      </div>
    </Dialog>
  );
}

function Camera({ device: { connector, device } }: { device: Device }): JSX.Element {
  const of = (signal: string) => ({ connector, device, signal });
  return (
    <section>
      <h2>{deviceName({ connector, device })}</h2>
      <div class="figures">
        <Figure title={t("Pass rate of the last 100 parts")} href={trendLink(of("pass_rate"), "24h")}>
          <LiveValue signal={of("pass_rate")} />
          <Sparkline signal={of("pass_rate")} />
        </Figure>
        <Figure title={t("Inspected")}>
          <LiveValue signal={of("total_count")} />
        </Figure>
        <Figure title={t("Passed")}>
          <LiveValue signal={of("passed_count")} />
        </Figure>
        <Figure title={t("Failed")}>
          <LiveValue signal={of("failed_count")} />
        </Figure>
      </div>
    </section>
  );
}

export function Inspection(): JSX.Element {
  const [opened, setOpened] = useState<AgentEvent>();
  const cameras = plantDevices.value.filter(
    (device) => isCamera(device) && ["", deviceId(device)].includes(param("of")),
  );
  return (
    <>
      <Heading title={t("Inspection")} />
      {cameras.map((device) => (
        <Camera key={deviceId(device)} device={device} />
      ))}
      <div class="row">
        <SearchBox label={t("Search by code")} />
        <DeviceFilter only={isCamera} />
        <Choice
          name="severity"
          label={t("Outcome")}
          options={[
            ["", t("All parts")],
            ["warning", t("Failed parts")],
          ]}
        />
        <PeriodFilter />
      </div>
      <Card>
        <EventLog query={{ ...filters(), kind: "vision_result" }} limit={24}>
          {(events) => (
            <div class="results">
              {events.map((event) => (
                <button key={event.id} onClick={() => setOpened(event)}>
                  <Picture path={texts(event.data.images)[0]} />
                  <span class="row">
                    <Verdict passed={event.data.passed} />
                    <span class="code">{texts(event.data.codes).join(", ")}</span>
                  </span>
                  <small>{formatTime(event.time)}</small>
                </button>
              ))}
            </div>
          )}
        </EventLog>
      </Card>
      {opened && <Result event={opened} onClose={() => setOpened(undefined)} />}
    </>
  );
}
