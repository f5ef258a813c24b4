// IODDs: what is missing or broken, and uploads.

import { Upload } from "lucide-preact";
import type { JSX } from "preact";
import { useState } from "preact/hooks";

import { get, send } from "../../agent/api";
import { devices, may } from "../../agent/live";
import { useAction, useLoad, useTick } from "../../hooks";
import { Card, Failure, FileButton, Mark, Show } from "../../parts/basics";
import { t } from "../../text/translate";
import { deviceName } from "../../text/words";

interface Library {
  count: number;
  missing: { vendor_id: number; device_id: number }[];
  problems: { file: string; reason: string }[];
}

export function Iodds(): JSX.Element {
  const [library, action, [added, setAdded]] = [
    useLoad(() => get<Library>(["iodds"]), "", useTick(2000)),
    useAction(),
    useState(""),
  ];
  const upload = async (file: File) => {
    setAdded("");
    const { iodds } = await send<{ iodds: { products: string[] }[] }>("POST", ["iodds"], file);
    setAdded(t("Added: {0}", iodds.flatMap((iodd) => iodd.products).join(", ") || file.name));
    library.reload();
  };
  const button = (
    <FileButton icon={Upload} accept=".xml,.zip" onFiles={([file]) => file && action.run(() => upload(file))}>
      {t("Upload an IODD")}
    </FileButton>
  );
  return (
    <Card title="IODDs" tools={may("parameter") && button}>
      <Failure error={action.error} />
      <Show of={library}>
        {({ count, missing, problems }) => (
          <ul class="lines">
            {added && (
              <li role="status">
                <Mark health="ok" />
                {added}
              </li>
            )}
            <li class="muted">
              {t(
                "An IODD tells what a sensor's data means. Its vendor offers it as a ZIP file. {0} are loaded.",
                count,
              )}
            </li>
            {!missing.length && (
              <li>
                <Mark health="ok" />
                {t("No device lacks its IODD.")}
              </li>
            )}
            {missing.map(({ vendor_id, device_id }) => {
              const users = devices.value.filter(
                (device) => device.vendor_id === vendor_id && device.device_id === device_id,
              );
              return (
                <li key={`${vendor_id} ${device_id}`}>
                  <Mark health={users[0]?.driver === "raw" ? "warning" : "idle"} />
                  <span>
                    {t("Missing for {0}: vendor id {1}, device id {2}", users[0]?.product ?? "?", vendor_id, device_id)}{" "}
                    <small>{users.map(deviceName).join(", ")}</small>
                  </span>
                </li>
              );
            })}
            {problems.map(({ file, reason }) => (
              <li key={file}>
                <Mark health="warning" />
                <span>
                  {file} <small>{reason}</small>
                </span>
              </li>
            ))}
          </ul>
        )}
      </Show>
    </Card>
  );
}
