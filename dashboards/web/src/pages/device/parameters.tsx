// The parameter editor. Nothing is written before the user has seen what will change.

import { ArrowRight, LockKeyhole, RefreshCw } from "lucide-preact";
import type { JSX } from "preact";
import { useState } from "preact/hooks";

import { command } from "../../agent/api";
import { may, system } from "../../agent/live";
import type { Device, Value } from "../../agent/types";
import { useLoad } from "../../hooks";
import { Button, Card, Empty, Mark, Show, Table } from "../../parts/basics";
import { Confirm, Form } from "../../parts/dialog";
import { formatNumber, formatValue } from "../../text/format";
import { t } from "../../text/translate";
import { deviceName } from "../../text/words";
import { Backup } from "./backup";
import {
  type Description,
  type Item,
  type Menu,
  type Read,
  isChoice,
  itemId,
  parseItem,
  rangeText,
  readParameters,
  shown,
  unitOf,
  valueOf,
} from "./menus";

interface Change {
  item: Item;
  before: Value;
  after: Value;
}

const PURPOSES = { parameters: "Parameters", identification: "Identity", diagnosis: "Diagnosis" } as const;

function menuTitle({ purpose, path }: Menu): string {
  return path.join(" › ") || t(PURPOSES[purpose]);
}

function typedForm(item: Item, value: Value): string {
  return typeof value === "number" && !isChoice(item) ? formatNumber(value) : String(value ?? "");
}

function Input({
  item,
  text,
  isInvalid,
  onInput,
}: {
  item: Item;
  text: string;
  isInvalid: boolean;
  onInput: (text: string) => void;
}): JSX.Element {
  if (!isChoice(item)) {
    return (
      <span class="with-unit">
        <input
          aria-label={item.title}
          aria-invalid={isInvalid}
          value={text}
          onInput={(event) => onInput(event.currentTarget.value)}
        />
        {item.unit}
      </span>
    );
  }
  const values =
    item.type === "boolean"
      ? [false, true]
      : Object.keys(item.states ?? {})
          .map(Number)
          .sort((a, b) => a - b);
  return (
    <select aria-label={item.title} value={text} onChange={(event) => onInput(event.currentTarget.value)}>
      {!values.map(String).includes(text) && <option value={text}>{text}</option>}
      {values.map((value) => (
        <option key={value} value={String(value)}>
          {formatValue(value, item)}
        </option>
      ))}
    </select>
  );
}

/** Refuses where the device is no longer as the user saw it: a value would then mean something else. */
async function write(device: Device, changes: Change[], asBlock: boolean): Promise<void> {
  const fresh = await readParameters(
    device,
    changes.filter(({ item }) => item.readable).map(({ item }) => item.parameter),
  );
  const moved = changes.find(({ item, before }) => {
    const read = fresh.get(item.parameter);
    return item.readable && (valueOf(item, read) !== before || unitOf(item, read) !== item.unit);
  });
  if (moved)
    throw new Error(
      t("{0} has changed in the device meanwhile. Nothing was written; read it again.", moved.item.title),
    );
  const values = new Map<string, unknown>();
  for (const { item, after } of changes) {
    values.set(
      item.parameter,
      item.item === null ? after : { ...(values.get(item.parameter) as object), [item.item]: after },
    );
  }
  await command(device, "write_parameters", {
    parameters: [...values].map(([name, value]) => ({ name, value })),
    block: asBlock && values.size > 1,
  });
}

interface FormProps {
  device: Device;
  menu: Menu;
  values: Map<string, Read>;
  isWritable: boolean;
  asBlock: boolean;
  onWritten: () => void;
}

function MenuForm({ device, menu, values, isWritable, asBlock, onWritten }: FormProps): JSX.Element {
  const [typed, setTyped] = useState<Record<string, string>>({});
  const [asked, setAsked] = useState<Item | "changes">();
  const [changes, faults] = [[] as Change[], new Map<Item, string>()];
  for (const item of menu.items) {
    const [text, before] = [typed[itemId(item)], valueOf(item, values.get(item.parameter))];
    try {
      const after = text === undefined ? before : parseItem(item, text);
      if (after !== before) changes.push({ item, before, after });
    } catch (error) {
      faults.set(item, (error as Error).message);
    }
  }
  const press = ({ parameter: name, item, button }: Item) =>
    command(device, "write_parameter", { name, value: item === null ? button : { [item]: button } }).then(onWritten);
  const buttonText = (item: Item) =>
    item.states?.[String(item.type === "boolean" ? Boolean(item.button) : item.button)] ?? item.title;
  const control = (item: Item, read?: Read) => {
    if (item.button !== null)
      return (
        <Button disabled={!isWritable} onClick={() => setAsked(item)}>
          {buttonText(item)}
        </Button>
      );
    if (read?.error) return <small>{read.error.message}</small>;
    if (!isWritable || !item.writable) return shown(item, valueOf(item, read));
    const text = typed[itemId(item)] ?? typedForm(item, valueOf(item, read));
    return (
      <Input
        item={item}
        text={text}
        isInvalid={faults.has(item)}
        onInput={(text) => setTyped({ ...typed, [itemId(item)]: text })}
      />
    );
  };
  return (
    <>
      <Form onSubmit={() => changes.length && !faults.size && setAsked("changes")}>
        <ul class="parameters">
          {menu.items.map((item, place) => (
            <li key={place} class={changes.some((change) => change.item === item) ? "changed" : ""}>
              <div>
                {item.title}
                <small>{item.description}</small>
              </div>
              <div>
                {control(item, values.get(item.parameter))}
                {faults.has(item) ? (
                  <small class="fault" role="alert">
                    {faults.get(item)}
                  </small>
                ) : (
                  item.writable && <small>{rangeText(item)}</small>
                )}
              </div>
            </li>
          ))}
        </ul>
        {isWritable && (
          <footer class="padded">
            <Button disabled={!Object.keys(typed).length} onClick={() => setTyped({})}>
              {t("Discard")}
            </Button>
            <Button primary disabled={!changes.length || faults.size > 0}>
              {t("Review changes ({0})", changes.length)}
            </Button>
          </footer>
        )}
      </Form>
      {asked === "changes" && (
        <Confirm
          title={t("Write to {0}?", deviceName(device))}
          deed={t("Write to the device")}
          act={() => write(device, changes, asBlock).then(onWritten)}
          onClose={() => setAsked(undefined)}
        >
          <Table head={["Parameter", "Now", "", "New"]}>
            {changes.map(({ item, before, after }) => (
              <tr key={itemId(item)}>
                <td>{item.title}</td>
                <td>{shown(item, before)}</td>
                <td>
                  <ArrowRight size={16} />
                </td>
                <td>
                  <b>{shown(item, after)}</b>
                </td>
              </tr>
            ))}
          </Table>
          <p class="muted">{t("The device acts on it at once, also while the machine runs.")}</p>
        </Confirm>
      )}
      {typeof asked === "object" && (
        <Confirm
          title={t("Write to {0}?", deviceName(device))}
          deed={buttonText(asked)}
          act={() => press(asked)}
          onClose={() => setAsked(undefined)}
        >
          <p>{asked.description}</p>
          <p class="muted">{t("The device acts on it at once, also while the machine runs.")}</p>
        </Confirm>
      )}
    </>
  );
}

function MenuValues(props: Omit<FormProps, "values">): JSX.Element {
  const names = props.menu.items.filter((item) => item.readable && item.button === null).map((item) => item.parameter);
  const values = useLoad(() => readParameters(props.device, names), "");
  return <Show of={values}>{(values) => <MenuForm {...props} values={values} />}</Show>;
}

function Editor({ device }: { device: Device }): JSX.Element {
  const [[round, setRound], [chosen, setChosen], [wasWritten, setWritten]] = [
    useState(0),
    useState(0),
    useState(false),
  ];
  // A write may change units and menus, so everything is read again after it.
  const description = useLoad(() => command<Description>(device, "describe_parameters"), String(round));
  const reread = (wasWritten: boolean) => {
    setWritten(wasWritten);
    setRound(round + 1);
  };
  const allowsWrites = system
    .peek()
    ?.connectors.some(({ name, allow_writes }) => name === device.connector && allow_writes);
  const obstacle = !allowsWrites
    ? t("Read-only: the config file does not allow writes to {0}.", device.connector)
    : may("parameter")
      ? ""
      : t("Read-only: your role may not change parameters.");
  return (
    <Show of={description}>
      {(description) => {
        const { menus, takes_blocks } = description;
        const menu = menus[chosen] ?? menus[0];
        return (
          <>
            <div class="row spread">
              <p class="row muted" role="status">
                {obstacle ? (
                  <>
                    <LockKeyhole size={16} />
                    {obstacle}
                  </>
                ) : (
                  wasWritten && (
                    <>
                      <Mark health="ok" />
                      {t("Written, and read back from the device.")}
                    </>
                  )
                )}
              </p>
              <Backup device={device} description={description} isWritable={!obstacle} onWritten={() => reread(true)} />
            </div>
            <div class="plant">
              <nav class="card tree" aria-label={t("Menus")}>
                {menus.map((one, place) => (
                  <button key={place} aria-current={one === menu} onClick={() => setChosen(place)}>
                    {menuTitle(one)}
                  </button>
                ))}
              </nav>
              {menu && (
                <Card
                  title={menuTitle(menu)}
                  tools={
                    <Button icon={RefreshCw} quiet onClick={() => reread(false)}>
                      {t("Read again")}
                    </Button>
                  }
                >
                  <MenuValues
                    key={chosen}
                    device={device}
                    menu={menu}
                    isWritable={!obstacle}
                    asBlock={takes_blocks}
                    onWritten={() => reread(true)}
                  />
                </Card>
              )}
            </div>
          </>
        );
      }}
    </Show>
  );
}

export function Parameters({ device }: { device: Device }): JSX.Element {
  if (may("read") && device.status === "online") return <Editor device={device} />;
  return (
    <Card>
      <Empty icon={LockKeyhole}>
        {t(may("read") ? "The device is not online." : "Sign in to read parameters from the device.")}
      </Empty>
    </Card>
  );
}
