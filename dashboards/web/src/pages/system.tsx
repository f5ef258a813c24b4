// The agent itself: its connections, its disk, and who may use it.

import { Cable, type LucideIcon, Send } from "lucide-preact";
import type { JSX } from "preact";

import { get } from "../agent/api";
import { lastEvent, system } from "../agent/live";
import type { Link, System } from "../agent/types";
import { useLoad } from "../hooks";
import { Badge, Card, Empty, Facts, Heading, Meter, Show, Since, Table } from "../parts/basics";
import { formatCount, formatSize } from "../text/format";
import { type Text, t } from "../text/translate";
import { pairs } from "../text/words";

interface Gateway {
  clients: { client: string; role: string; interface: string }[];
  owners: Record<string, unknown>[];
}

export function LinkState({ link }: { link: Link }): JSX.Element {
  if (link.connected) return <Badge health="ok">{t("Connected")}</Badge>;
  if (!link.reason) return <Badge health="idle">{t("Connecting")}</Badge>;
  return (
    <>
      <Badge health="offline">{t("Disconnected")}</Badge>
      <small>{link.reason}</small>
    </>
  );
}

interface LinksProps<L> {
  title: Text;
  icon: LucideIcon;
  links: L[];
  /** The columns beyond name, type and state. */
  head: Text[];
  cells: (link: L) => string[];
}

function Links<L extends Link>({ title, icon, links, head, cells }: LinksProps<L>): JSX.Element {
  const row = (link: L) => (
    <tr key={link.name}>
      <td>{link.name}</td>
      <td>{link.type}</td>
      <td>
        <LinkState link={link} />
      </td>
      {cells(link).map((text, place) => (
        <td key={place}>{text}</td>
      ))}
    </tr>
  );
  return (
    <Card title={t(title)}>
      {links.length ? (
        <Table head={["Name", "Type", "State", ...head]}>{links.map(row)}</Table>
      ) : (
        <Empty icon={icon}>{t("Nothing is set up yet.")}</Empty>
      )}
    </Card>
  );
}

function Disk({ storage }: { storage: System["storage"] }): JSX.Element {
  const usage = (title: string, size: number, most: number) => (
    <div>
      <p class="row spread">
        <span>{title}</span>
        <small>{t("{0} of {1}", formatSize(size), formatSize(most))}</small>
      </p>
      <Meter share={size / Math.max(1, most)} health="ok" label={title} />
    </div>
  );
  const state = storage.failure ? (
    <Badge health="alarm">{t("Storage failed")}</Badge>
  ) : (
    <Badge health={storage.set_aside ? "warning" : "ok"} />
  );
  return (
    <Card title={t("Disk")} tools={state}>
      <div class="stack padded">
        {usage(t("History"), storage.size, storage.max_size)}
        {usage(t("Pictures"), storage.image_size, storage.max_image_size)}
      </div>
      <Facts
        facts={[
          ["Retention", storage.retention],
          ["Records lost", formatCount(storage.lost_records)],
          ["Damaged data met", formatCount(storage.damaged)],
          ["Damaged databases set aside", storage.set_aside || null],
        ]}
      />
    </Card>
  );
}

function Clients(): JSX.Element {
  const gateway = useLoad(() => get<Gateway>(["gateway"]), "", lastEvent.value);
  return (
    <Card title={t("Clients and roles")}>
      <Show of={gateway}>
        {({ clients, owners }) => (
          <Table head={["Client", "Role", "Interface", "Owns"]}>
            {clients.map(({ client, role, interface: way }) => (
              <tr key={client}>
                <td>{client}</td>
                <td>{role}</td>
                <td>{way}</td>
                <td>
                  {owners
                    .filter((owner) => owner.client === client)
                    .map(pairs)
                    .join("; ") || "–"}
                </td>
              </tr>
            ))}
          </Table>
        )}
      </Show>
    </Card>
  );
}

export function SystemPage(): JSX.Element | null {
  if (!system.value) return null;
  const { agent, version, started, connectors, publishers, storage } = system.value;
  return (
    <>
      <Heading title={t("System")} />
      <div class="columns">
        <Card title={t("Agent")}>
          <Facts
            facts={[
              ["Name", agent],
              ["Version", version],
              ["Running for", <Since time={started} />],
              ["Interface", <a href="openapi.json">OpenAPI</a>],
            ]}
          />
        </Card>
        <Disk storage={storage} />
      </div>
      <Links
        title="Masters and sensors"
        icon={Cable}
        links={connectors}
        head={["Devices online", "Missed polls", "Errors", "Access"]}
        cells={(link) => [
          ...[link.online_devices, link.missed_polls, link.errors].map(formatCount),
          t(link.allow_writes ? "May write" : "Reads only"),
        ]}
      />
      <Links
        title="Publishers"
        icon={Send}
        links={publishers}
        head={["Backlog", "Sent", "Refused", "Dropped"]}
        cells={(link) => [link.backlog, link.sent, link.refused, link.dropped].map(formatCount)}
      />
      <Clients />
    </>
  );
}
