// Maintenance tasks, and the counters on which they fall due.

import { Check, RotateCcw, Settings, Wrench } from "lucide-preact";
import type { JSX } from "preact";
import { useState } from "preact/hooks";

import { get, send } from "../agent/api";
import { devices, may } from "../agent/live";
import type { Task } from "../agent/types";
import { useLoad, useTick } from "../hooks";
import { Badge, Button, Card, Empty, Heading, Meter, Show, Table } from "../parts/basics";
import { Confirm } from "../parts/dialog";
import { LiveValue, PinButton, trendLink } from "../parts/tile";
import { link } from "../router";
import { formatRounded, formatTime, withUnit } from "../text/format";
import { t } from "../text/translate";

function TaskCard({ task, onDone }: { task: Task; onDone: () => void }): JSX.Element {
  const { name, description, unit, every, used, remaining, due, last_done: done } = task;
  const amount = (number: number) => withUnit(formatRounded(number), unit);
  const [isAsking, setAsking] = useState(false);
  const act = (comment: string) =>
    send("POST", ["maintenance", name, "done"], { comment: comment || undefined }).then(onDone);
  return (
    <Card title={description || name} tools={due && <Badge health="warning">{t("Due")}</Badge>}>
      <div class="stack padded">
        <span class="value">
          {remaining === null ? "–" : due ? t("{0} overdue", amount(-remaining)) : t("{0} left", amount(remaining))}
        </span>
        <Meter share={(used ?? 0) / every} health={due ? "warning" : "ok"} label={name} />
        <small>
          {t("Every {0}.", amount(every))} {done && t("Last done by {0} on {1}.", done.client, formatTime(done.time))}{" "}
          {done?.comment}
        </small>
        {may("parameter") && (
          <div>
            <Button icon={Check} primary={due} onClick={() => setAsking(true)}>
              {t("Mark as done")}
            </Button>
          </div>
        )}
      </div>
      {isAsking && (
        <Confirm
          title={description || name}
          deed={t("Mark as done")}
          withComment
          act={act}
          onClose={() => setAsking(false)}
        />
      )}
    </Card>
  );
}

function Counters(): JSX.Element | null {
  const [asked, setAsked] = useState<string>();
  const counters = devices.value.filter(({ connector }) => connector === "counters");
  if (!counters.length) return null;
  return (
    <Card title={t("Counters")}>
      <Table head={["Name", "Value", ""]}>
        {counters.map(({ connector, device }) => {
          const signal = { connector, device, signal: "value" };
          return (
            <tr key={device}>
              <td>
                <a href={trendLink(signal, "7d")}>{device}</a>
              </td>
              <td>
                <LiveValue signal={signal} />
              </td>
              <td class="tools">
                <PinButton signal={signal} />
                {may("parameter") && (
                  <Button icon={RotateCcw} label={t("Reset")} quiet onClick={() => setAsked(device)} />
                )}
              </td>
            </tr>
          );
        })}
      </Table>
      {asked !== undefined && (
        <Confirm
          title={t("Set {0} back to zero?", asked)}
          deed={t("Reset")}
          act={() => send("POST", ["counters", asked, "reset"])}
          onClose={() => setAsked(undefined)}
        />
      )}
    </Card>
  );
}

export function Maintenance(): JSX.Element {
  const tasks = useLoad(() => get<{ tasks: Task[] }>(["maintenance"]), "", useTick(2000));
  return (
    <>
      <Heading title={t("Maintenance")}>
        <a class="button" href={link("setup", { tab: "maintenance" })}>
          <Settings size={16} />
          {t("Tasks and counters")}
        </a>
      </Heading>
      <Show of={tasks}>
        {({ tasks: all }) =>
          all.length ? (
            <div class="columns">
              {all.map((task) => (
                <TaskCard key={task.name} task={task} onDone={tasks.reload} />
              ))}
            </div>
          ) : (
            <Card>
              <Empty icon={Wrench}>
                {t("No task is set up. A task falls due after so many operating hours or cycles.")}
              </Empty>
            </Card>
          )
        }
      </Show>
      <Counters />
    </>
  );
}
