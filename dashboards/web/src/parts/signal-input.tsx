// A field for a signal, which offers those that the agent knows.

import type { JSX } from "preact";
import { useId } from "preact/hooks";

import { plantDevices, signalsOf } from "../agent/health";
import type { SignalKey } from "../agent/types";
import { deviceName } from "../text/words";

const MOST_OFFERED = 60;

export interface Offer {
  path: string;
  title: string;
  unit: string | null;
  key: SignalKey;
}

/** Every signal that can be drawn or compared. */
export function offers(): Offer[] {
  return plantDevices.value.flatMap((of) =>
    signalsOf(of)
      .filter(([, { type }]) => type !== "text")
      .map(([signal, { title, unit }]) => ({
        path: `${deviceName(of)}/${signal}`,
        title: [title, unit].filter(Boolean).join(", "),
        unit,
        key: { connector: of.connector, device: of.device, signal },
      })),
  );
}

interface Props {
  value: string;
  onInput: (text: string, isPicked: boolean) => void;
  label: string;
  placeholder?: string;
  /** Offers devices in place of signals. */
  devices?: boolean;
}

export function SignalInput({ value, onInput, label, placeholder, devices }: Props): JSX.Element {
  const id = useId();
  const all = devices
    ? plantDevices.value.map((device) => ({ path: deviceName(device), title: device.product ?? "" }))
    : offers();
  const fitting = all.filter(({ path, title }) => `${path} ${title}`.toLowerCase().includes(value.toLowerCase()));
  // A name may be the start of a longer one, so what is being typed letter by letter counts as no choice.
  const take = (text: string) => onInput(text, Math.abs(text.length - value.length) > 1);
  return (
    <>
      <input
        list={id}
        value={value}
        aria-label={label}
        placeholder={placeholder ?? (devices ? "press/*" : "press/oil/temperature")}
        spellcheck={false}
        onInput={(event) => take(event.currentTarget.value)}
      />
      <datalist id={id}>
        {fitting.slice(0, MOST_OFFERED).map(({ path, title }) => (
          <option key={path} value={path}>
            {title}
          </option>
        ))}
      </datalist>
    </>
  );
}
