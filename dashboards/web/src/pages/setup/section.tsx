// A section of the config: its entries, and the form that edits one.

import { Eye, FileLock, Inbox, Pencil, Plus, Trash2 } from "lucide-preact";
import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";

import { ApiError, get, send } from "../../agent/api";
import { caller } from "../../agent/live";
import type { Settings } from "../../agent/types";
import { type Action, useAction, useLoad } from "../../hooks";
import { Badge, Button, Card, Empty, Failure, Show, Table } from "../../parts/basics";
import { Confirm, Dialog, Form } from "../../parts/dialog";
import { param, setParams } from "../../router";
import { type Text, t } from "../../text/translate";
import { FieldInput } from "./field-input";
import { type Draft, type Field, type TypeSchema, toSettings, toText } from "./fields";

export interface Entry {
  name: string;
  origin: "file" | "ui";
  settings: Settings;
  problem?: string | null;
}

interface Listing {
  entries: Entry[];
  editable: boolean;
  types: Record<string, TypeSchema>;
}

/** The form while it is open. */
export interface Editing {
  name: string;
  types: Listing["types"];
  before: Settings;
  /** A key's text, typed or as it was. */
  text: (key: string) => string;
  set: (changes: Draft) => void;
  /** It throws where a field is wrong. */
  settings: () => Settings;
  /** Saves, and leaves the form open. */
  save: () => Promise<void>;
  action: Action;
}

export interface Spec {
  section: string;
  title: Text;
  add: Text;
  empty: Text;
  initial?: Settings;
  fields: (editing: Editing) => Field[];
  /** From the fields' values to the config's keys, where they differ. */
  finish?: (settings: Settings, editing: Editing) => Settings;
  summary: (entry: Entry) => ComponentChildren;
  state?: (entry: Entry) => ComponentChildren;
  /** Shown below the main fields. */
  Extra?: (props: { editing: Editing }) => JSX.Element | null;
}

interface EditorProps {
  spec: Spec;
  listing: Listing;
  entry?: Entry;
  onClose: () => void;
}

function Editor({ spec, listing, entry, onClose }: EditorProps): JSX.Element {
  const [[name, setName], [draft, setDraft], action] = [useState(entry?.name ?? ""), useState<Draft>({}), useAction()];
  const [savedAs, setSavedAs] = useState(entry?.name);
  const before = entry?.settings ?? spec.initial ?? {};
  const editing: Editing = {
    name: name.trim(),
    types: listing.types,
    before,
    text: (key) => draft[key] ?? toText("text", before[key]),
    set: (changes) => setDraft((draft) => ({ ...draft, ...changes })),
    settings: () => {
      if (!editing.name) throw new ApiError(t("It needs a name."), 0, "name");
      if (savedAs === undefined && listing.entries.some((other) => other.name === editing.name))
        throw new ApiError(t("This name is taken."), 0, "name");
      const settings = toSettings(fields, draft, before);
      return spec.finish?.(settings, editing) ?? settings;
    },
    save: async () => {
      await send("PUT", ["settings", spec.section, editing.name], editing.settings());
      setSavedAs(editing.name);
    },
    action,
  };
  const fields = spec.fields(editing);
  const key = action.error instanceof ApiError ? action.error.key : undefined;
  const faultOf = (own: string) => (own === key ? action.error?.message : undefined);
  const input = (field: Field) => (
    <FieldInput
      key={field.key}
      field={field}
      text={draft[field.key] ?? toText(field.kind, before[field.key])}
      fault={faultOf(field.key)}
      onInput={(text) => editing.set({ [field.key]: text })}
    />
  );
  const extras = fields.filter((field) => field.isExtra);
  const isPlaced = key === "name" || fields.some((field) => field.key === key);
  return (
    <Dialog title={entry?.name ?? t(spec.add)} onClose={onClose}>
      <Form onSubmit={() => action.run(() => editing.save().then(onClose))}>
        <div class="fields">
          {savedAs === undefined && (
            <FieldInput
              field={{ key: "name", label: t("Name"), kind: "text" }}
              text={name}
              fault={faultOf("name")}
              onInput={setName}
            />
          )}
          {fields.filter((field) => !field.isExtra).map(input)}
        </div>
        {spec.Extra && <spec.Extra editing={editing} />}
        {extras.length > 0 && (
          <details open={extras.some((field) => field.key === key) || undefined}>
            <summary>{t("More settings")}</summary>
            <div class="fields">{extras.map(input)}</div>
          </details>
        )}
        {!isPlaced && <Failure error={key ? new Error(`${key}: ${action.error?.message}`) : action.error} />}
        <footer>
          <Button onClick={onClose}>{t("Cancel")}</Button>
          <Button primary disabled={action.busy}>
            {t("Save")}
          </Button>
        </footer>
      </Form>
    </Dialog>
  );
}

function Viewer({ entry, onClose }: { entry: Entry; onClose: () => void }): JSX.Element {
  return (
    <Dialog title={entry.name} onClose={onClose}>
      {entry.origin === "file" && (
        <p class="muted">{t("This is set in the config file, and can only be changed there.")}</p>
      )}
      <pre>{Object.entries(entry.settings).map(([key, value]) => `${key} = ${JSON.stringify(value)}\n`)}</pre>
    </Dialog>
  );
}

export function Section({ spec }: { spec: Spec }): JSX.Element {
  const listing = useLoad(() => get<Listing>(["settings", spec.section]), spec.section, caller.value?.client);
  const [open, setOpen] = useState<{ deed: "edit" | "view" | "remove"; entry?: Entry } | undefined>(
    param("add") ? { deed: "edit" } : undefined,
  );
  const close = () => {
    setOpen(undefined);
    setParams({ add: undefined }, true);
    listing.reload();
  };
  const [entry, editable] = [open?.entry, listing.data?.editable];
  const row = (entry: Entry) => (
    <tr key={entry.origin + entry.name}>
      <td>
        <b>{entry.name}</b>
      </td>
      <td class="text">{spec.summary(entry)}</td>
      <td>
        {entry.problem ? (
          <>
            <Badge health="warning">{t("Not in force")}</Badge>
            <small>{entry.problem}</small>
          </>
        ) : (
          spec.state?.(entry)
        )}
      </td>
      <td class="tools">
        {entry.origin === "file" && (
          <span class="badge idle origin" title={t("Config file")}>
            <FileLock size={14} />
            {t("Config file")}
          </span>
        )}
        {entry.origin === "ui" && editable ? (
          <>
            <Button
              icon={Pencil}
              label={t("Edit {0}", entry.name)}
              quiet
              onClick={() => setOpen({ deed: "edit", entry })}
            />
            <Button
              icon={Trash2}
              label={t("Remove {0}", entry.name)}
              quiet
              onClick={() => setOpen({ deed: "remove", entry })}
            />
          </>
        ) : (
          <Button icon={Eye} label={t("Show {0}", entry.name)} quiet onClick={() => setOpen({ deed: "view", entry })} />
        )}
      </td>
    </tr>
  );
  return (
    <Card
      title={t(spec.title)}
      tools={
        editable && (
          <Button icon={Plus} primary onClick={() => setOpen({ deed: "edit" })}>
            {t(spec.add)}
          </Button>
        )
      }
    >
      <Show of={listing}>
        {(data) => (
          <>
            {data.entries.length ? (
              <Table head={["Name", "Details", spec.state ? "State" : "", ""]}>{data.entries.map(row)}</Table>
            ) : (
              <Empty icon={Inbox}>{t(spec.empty)}</Empty>
            )}
            {open?.deed === "edit" && editable && <Editor spec={spec} listing={data} entry={entry} onClose={close} />}
          </>
        )}
      </Show>
      {open?.deed === "view" && entry && <Viewer entry={entry} onClose={close} />}
      {open?.deed === "remove" && entry && (
        <Confirm
          title={t("Remove {0}", entry.name)}
          deed={t("Remove")}
          act={() => send("DELETE", ["settings", spec.section, entry.name])}
          onClose={close}
        >
          <p class="muted">{t("What was recorded stays in the history.")}</p>
        </Confirm>
      )}
    </Card>
  );
}
