// One field of a settings form.

import { Plus } from "lucide-preact";
import type { JSX } from "preact";

import { Button } from "../../parts/basics";
import { SignalInput } from "../../parts/signal-input";
import { t } from "../../text/translate";
import { type Field, pairsOf } from "./fields";

interface Props {
  field: Field;
  text: string;
  fault?: string;
  onInput: (text: string) => void;
}

/** The names in an expression, each with its signal. */
function Inputs({ text, onInput }: Props): JSX.Element {
  const pairs: [string, string][] = text ? pairsOf(text) : [["a", ""]];
  const set = (pairs: string[][]) => onInput(pairs.map((pair) => pair.join(" = ")).join("\n"));
  const unused = [..."abcdefghijklmnop"].find((letter) => pairs.every(([name]) => name !== letter));
  return (
    <div class="inputs">
      {pairs.map(([name, signal], place) => (
        <div key={place}>
          <input
            aria-label={t("Name in the expression")}
            value={name}
            onInput={(event) => set(pairs.with(place, [event.currentTarget.value, signal]))}
          />
          =
          <SignalInput
            label={t("Signal {0}", name)}
            value={signal}
            onInput={(signal) => set(pairs.with(place, [name, signal]))}
          />
        </div>
      ))}
      {unused && (
        <Button icon={Plus} quiet onClick={() => set([...pairs, [unused, ""]])}>
          {t("Add a signal")}
        </Button>
      )}
    </div>
  );
}

function Control(props: Props): JSX.Element {
  const {
    field: { kind, label, example, isExtra, options = [] },
    text,
    fault,
    onInput,
  } = props;
  const common = { "aria-label": label, "aria-invalid": Boolean(fault), value: text };
  switch (kind) {
    case "inputs":
      return <Inputs {...props} />;
    case "signal":
    case "device":
      return <SignalInput label={label} value={text} devices={kind === "device"} onInput={onInput} />;
    case "table":
      return (
        <textarea
          {...common}
          rows={2}
          placeholder="name = value"
          onInput={(event) => onInput(event.currentTarget.value)}
        />
      );
    case "choice":
    case "switch": {
      const all: [string, string][] =
        kind === "switch"
          ? [
              ["true", t("On")],
              ["false", t("Off")],
            ]
          : options;
      const usual = all.find(([value]) => value === example)?.[1];
      return (
        <select {...common} onChange={(event) => onInput(event.currentTarget.value)}>
          {(!text || isExtra) && <option value="">{usual ? t("{0} (default)", usual) : "–"}</option>}
          {all.map(([value, title]) => (
            <option key={value} value={value}>
              {title}
            </option>
          ))}
        </select>
      );
    }
    case "secret":
      return (
        <input
          {...common}
          type="password"
          autocomplete="new-password"
          onInput={(event) => onInput(event.currentTarget.value)}
        />
      );
    default:
      return (
        <input
          {...common}
          autocomplete="off"
          spellcheck={false}
          placeholder={example}
          onInput={(event) => onInput(event.currentTarget.value)}
        />
      );
  }
}

export function FieldInput(props: Props): JSX.Element {
  const { field, fault } = props;
  const Holder = field.kind === "inputs" ? "div" : "label";
  return (
    <Holder class={`field ${field.isHalf ? "half" : ""}`}>
      <span>{field.label}</span>
      <Control {...props} />
      {fault ? (
        <small class="fault" role="alert">
          {fault}
        </small>
      ) : (
        field.hint && <small>{field.hint}</small>
      )}
    </Holder>
  );
}
