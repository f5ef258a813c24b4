// The forms for notifications, calculated signals, counters, maintenance tasks and the plant tree.

import { Send } from "lucide-preact";
import type { JSX } from "preact";
import { useState } from "preact/hooks";

import { get, send } from "../../agent/api";
import { devices } from "../../agent/live";
import { useLoad, useTick } from "../../hooks";
import { Badge, Button } from "../../parts/basics";
import { LiveValue } from "../../parts/tile";
import { t } from "../../text/translate";
import { plain } from "../../text/words";
import { type Field, toText } from "./fields";
import { field, levelField } from "./rules";
import type { Editing, Entry, Spec } from "./section";

const HALF = { isHalf: true };

function NotificationTest({ editing }: { editing: Editing }): JSX.Element {
  const [wasSent, setSent] = useState(false);
  const test = async () => {
    setSent(false);
    await editing.save();
    await send("POST", ["notifications", editing.name, "test"]);
    setSent(true);
  };
  return (
    <div class="row" role="status">
      <Button icon={Send} disabled={editing.action.busy} onClick={() => editing.action.run(test)}>
        {t("Save and test")}
      </Button>
      {wasSent && <Badge health="ok">{t("Sent")}</Badge>}
    </div>
  );
}

function NotificationState({ name }: { name: string }): JSX.Element | null {
  const load = () =>
    get<{ notifications: { name: string; sent: number; last_error: string | null }[] }>(["notifications"]);
  const own = useLoad(load, "", useTick(5000)).data?.notifications.find((one) => one.name === name);
  if (!own) return null;
  return own.last_error ? (
    <>
      <Badge health="warning" />
      <small>{own.last_error}</small>
    </>
  ) : (
    <Badge health="ok">{t("{0} sent", own.sent)}</Badge>
  );
}

export const notifications: Spec = {
  section: "notifications",
  title: "Notifications",
  add: "Add a notification",
  empty: "A notification tells people of alarms by e-mail, or programs by webhook.",
  initial: { type: "email" },
  fields: ({ text }) => [
    field("type", "Type", "choice", {
      options: [
        ["email", t("E-mail")],
        ["webhook", "Webhook"],
      ],
    }),
    ...(text("type") === "email"
      ? [
          field("server", "Mail server", "text", { example: "smtp://mail.example.com" }),
          field("username", "User", "text", HALF),
          field("password", "Password", "secret", HALF),
          field("from", "Sender", "text", { ...HALF, example: "edge@example.com" }),
          field("to", "Recipients", "list", { ...HALF, example: "shift@example.com" }),
        ]
      : [
          field("url", "Address", "text", { example: "https://chat.example.com/hook" }),
          field("token", "Token", "secret"),
        ]),
    field("alarms", "Only these rules", "list", { ...HALF, example: "*" }),
    levelField("From this level", "warning"),
    field("after", "Only if unacknowledged for", "duration", { ...HALF, example: "15m" }),
    field("repeat", "Repeat while unacknowledged", "duration", { ...HALF, example: "1h" }),
    field("group", "At most one message in", "duration", { isExtra: true, example: "30s" }),
  ],
  summary: ({ settings }) =>
    [settings.type, toText("list", settings.to), settings.url].map(plain).filter(Boolean).join(" · "),
  state: ({ name }) => <NotificationState name={name} />,
  Extra: NotificationTest,
};

function formula({ settings }: Entry): JSX.Element {
  return (
    <>
      <span class="code">{plain(settings.expression)}</span>
      <small>{toText("inputs", settings.inputs).replaceAll("\n", ", ")}</small>
    </>
  );
}

function formulaFields(label: "Expression" | "Condition", example: string): Field[] {
  return [
    field("description", "Title", "text"),
    field("inputs", "Signals", "inputs"),
    field("expression", label, "text", { example }),
  ];
}

export const calculated: Spec = {
  section: "calculated",
  title: "Calculated signals",
  add: "Add a calculation",
  empty: "A calculated signal is worked out from others, such as the difference of two pressures.",
  fields: () => [
    ...formulaFields("Expression", "a - b"),
    field("unit", "Unit", "text", HALF),
    field("decimals", "Decimals", "number", HALF),
  ],
  summary: formula,
  state: ({ name }) => <LiveValue signal={{ connector: "calculated", device: name, signal: "value" }} />,
};

export const counters: Spec = {
  section: "counters",
  title: "Counters",
  add: "Add a counter",
  empty: "A counter counts cycles or operating hours.",
  initial: { count: "edges" },
  fields: () => [
    ...formulaFields("Condition", "a > 5"),
    field("count", "It counts", "choice", {
      ...HALF,
      options: [
        ["edges", t("how often it becomes true")],
        ["hours", t("the hours that it is true")],
      ],
    }),
    field("start", "Counted before", "number", HALF),
  ],
  summary: formula,
  state: ({ name }) => <LiveValue signal={{ connector: "counters", device: name, signal: "value" }} />,
};

export const maintenance: Spec = {
  section: "maintenance",
  title: "Maintenance tasks",
  add: "Add a task",
  empty: "No task is set up. A task falls due after so many operating hours or cycles.",
  fields: () => [
    field("description", "What is to be done", "text"),
    field("counter", "Counter", "choice", {
      options: devices.value.filter(({ connector }) => connector === "counters").map(({ device }) => [device, device]),
    }),
    field("every", "Due every", "number", { ...HALF, example: "500" }),
    levelField("Level", "warning"),
  ],
  summary: ({ settings }) => (
    <>
      {plain(settings.description)}
      <small>
        {plain(settings.counter)} · {t("Every {0}.", toText("number", settings.every))}
      </small>
    </>
  ),
};

export const plant: Spec = {
  section: "plant",
  title: "Machines",
  add: "Add a machine",
  empty: "Machines group devices into sites and lines, as the overview shows them.",
  fields: () => [
    field("site", "Site", "text", HALF),
    field("line", "Line", "text", HALF),
    field("devices", "Devices", "list", { example: "press/*, pump/motor", hint: t("* stands for any.") }),
    field("machine", "Title", "text", { isExtra: true }),
  ],
  summary: ({ name, settings }) => (
    <>
      {[settings.site, settings.line, settings.machine ?? name].map(plain).filter(Boolean).join(" › ")}
      <small>{toText("list", settings.devices)}</small>
    </>
  ),
};
