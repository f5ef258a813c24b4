// A device's settings as a file, and back into a device of the same type.

import { ArrowRight, Download, Upload } from "lucide-preact";
import type { JSX } from "preact";
import { useState } from "preact/hooks";

import { command, download } from "../../agent/api";
import { now } from "../../agent/live";
import type { Device } from "../../agent/types";
import { useAction } from "../../hooks";
import { Button, Failure, FileButton, Table } from "../../parts/basics";
import { Confirm, Dialog } from "../../parts/dialog";
import { formatValue, withUnit } from "../../text/format";
import { t } from "../../text/translate";
import { deviceName } from "../../text/words";
import { type Description, readParameters } from "./menus";

const FORMAT = "fieldtap-parameters-1";
const LARGEST_FILE = 1 << 20;

/** `hex` is what gets restored; `shown` is for people. */
interface Saved {
  index: number;
  title: string;
  hex: string;
  shown: string;
}

interface SavedFile {
  format: string;
  vendor_id: number | null;
  device_id: number | null;
  product: string | null;
  parameters: Saved[];
}

/** What the device refuses to tell is left out. Any other error ends it, or half a backup would pass for a whole. */
async function readAll(device: Device, { settable }: Description): Promise<Saved[]> {
  const values = await readParameters(
    device,
    settable.map(({ parameter }) => parameter),
  );
  return settable.flatMap(({ parameter, index, title }) => {
    const { hex, value = null, unit, label, error } = values.get(parameter) ?? {};
    if (error && error.code !== "refused") throw new Error(`${title}: ${error.message}`);
    const parts = typeof value === "object" && value !== null ? Object.values(value) : [value];
    return hex
      ? [{ index, title, hex, shown: label ?? withUnit(parts.map((part) => formatValue(part)).join("; "), unit) }]
      : [];
  });
}

async function readFile(file: File): Promise<SavedFile> {
  const wrong = new Error(t("{0} is no backup of parameters.", file.name));
  if (file.size > LARGEST_FILE) throw wrong;
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8";
  let saved: Partial<SavedFile> | null;
  try {
    saved = JSON.parse(new TextDecoder(encoding).decode(bytes)) as Partial<SavedFile> | null;
  } catch {
    throw wrong;
  }
  const isWhole = (one?: Saved) =>
    typeof one?.index === "number" && typeof one.hex === "string" && typeof one.shown === "string";
  if (saved?.format !== FORMAT || !Array.isArray(saved.parameters) || !saved.parameters.every(isWhole)) throw wrong;
  return saved as SavedFile;
}

interface Props {
  device: Device;
  description: Description;
  isWritable: boolean;
  onWritten: () => void;
}

export function Backup({ device, description, isWritable, onWritten }: Props): JSX.Element {
  const [action, [changes, setChanges]] = [useAction(), useState<[now: Saved, saved: Saved][]>()];
  const { vendor_id, device_id, product, serial } = device;
  const save = async () => {
    const file = {
      format: FORMAT,
      vendor_id,
      device_id,
      product,
      serial,
      time: new Date(now()),
      parameters: await readAll(device, description),
    };
    download(
      `${device.connector}-${device.device}.json`,
      new Blob([JSON.stringify(file, null, 2)], { type: "application/json" }),
    );
  };
  const compare = async (file: File) => {
    const saved = await readFile(file);
    if (saved.vendor_id !== vendor_id || saved.device_id !== device_id)
      throw new Error(t("This backup is of another type of device: {0}.", saved.product ?? "?"));
    const pairs = (await readAll(device, description)).map(
      (now) => [now, saved.parameters.find(({ index }) => index === now.index) ?? now] as [Saved, Saved],
    );
    setChanges(pairs.filter(([now, saved]) => now.hex !== saved.hex));
  };
  const restore = () =>
    command(device, "write_parameters", {
      parameters: changes?.map(([{ index }, { hex }]) => ({ index, hex })),
      block: description.takes_blocks,
    }).then(onWritten);
  const close = () => setChanges(undefined);
  return (
    <div class="row">
      <Failure error={action.error} />
      <Button icon={Download} disabled={action.busy} onClick={() => action.run(save)}>
        {t("Back up")}
      </Button>
      {isWritable && (
        <FileButton icon={Upload} accept=".json" onFiles={([file]) => file && action.run(() => compare(file))}>
          {t("Restore")}
        </FileButton>
      )}
      {changes?.length === 0 && (
        <Dialog title={t("Restore")} onClose={close}>
          <p>{t("The device is already set as in this backup.")}</p>
        </Dialog>
      )}
      {changes && changes.length > 0 && (
        <Confirm
          title={t("Write to {0}?", deviceName(device))}
          deed={t("Write to the device")}
          act={restore}
          onClose={close}
        >
          <Table head={["Parameter", "Now", "", "New"]}>
            {changes.map(([now, saved]) => (
              <tr key={now.index}>
                <td>{now.title}</td>
                <td class="text">
                  {now.shown}
                  <small>{now.hex}</small>
                </td>
                <td>
                  <ArrowRight size={16} />
                </td>
                <td class="text">
                  <b>{saved.shown}</b>
                  <small>{saved.hex}</small>
                </td>
              </tr>
            ))}
          </Table>
          <p class="muted">{t("The device acts on it at once, also while the machine runs.")}</p>
        </Confirm>
      )}
    </div>
  );
}
