// The small pieces that every page is made of.

import { CircleCheck, CircleDashed, type LucideIcon, OctagonAlert, Search, TriangleAlert, Unplug } from "lucide-preact";
import type { ComponentChildren, JSX } from "preact";

import type { Health } from "../agent/health";
import { now } from "../agent/live";
import { type Loaded, useTick } from "../hooks";
import { linkWith, param, setParams } from "../router";
import { formatSpan, formatTime } from "../text/format";
import { type Text, t } from "../text/translate";

export interface Children {
  children?: ComponentChildren;
}

interface ButtonProps extends Children {
  icon?: LucideIcon;
  /** The name of a button that has only an icon. */
  label?: string;
  onClick?: () => void;
  /** It submits its form, unless it has `onClick`. */
  primary?: boolean;
  quiet?: boolean;
  pressed?: boolean;
  disabled?: boolean;
}

export function Button({ icon: Icon, label, primary, quiet, pressed, children, ...rest }: ButtonProps): JSX.Element {
  const look = `button ${primary ? "primary" : ""} ${quiet ? "quiet" : ""}`;
  const type = rest.onClick ? "button" : "submit";
  return (
    <button class={look} type={type} aria-label={label} title={label} aria-pressed={pressed} {...rest}>
      {Icon && <Icon size={16} />}
      {children}
    </button>
  );
}

export function Heading({ title, note, children }: { title: string; note?: string } & Children): JSX.Element {
  return (
    <header class="heading">
      <div>
        <h1>{title}</h1>
        {note && <p class="muted">{note}</p>}
      </div>
      <div class="row">{children}</div>
    </header>
  );
}

export function Card(props: { title?: string; tools?: ComponentChildren } & Children): JSX.Element {
  return (
    <section class="card" aria-label={props.title}>
      {props.title && (
        <header>
          <h2>{props.title}</h2>
          <div class="row">{props.tools}</div>
        </header>
      )}
      {props.children}
    </section>
  );
}

const MARKS: Record<Health, [LucideIcon, Text]> = {
  idle: [CircleDashed, "Idle"],
  ok: [CircleCheck, "OK"],
  offline: [Unplug, "Offline"],
  warning: [TriangleAlert, "Warning"],
  alarm: [OctagonAlert, "Alarm"],
};

/** Each state has its own shape, so that colour is never the only cue. */
export function Mark({ health, size = 16 }: { health: Health; size?: number }): JSX.Element {
  const [Icon, text] = MARKS[health];
  return <Icon class={`mark ${health}`} size={size} role="img" aria-label={t(text)} />;
}

export function Badge({ health, children }: { health: Health } & Children): JSX.Element {
  const [Icon, text] = MARKS[health];
  return (
    <span class={`badge ${health}`}>
      <Icon size={14} />
      {children ?? t(text)}
    </span>
  );
}

export function Empty({ icon: Icon, children }: { icon: LucideIcon } & Children): JSX.Element {
  return (
    <div class="empty">
      <Icon size={28} />
      <p>{children}</p>
    </div>
  );
}

export function Failure({ error }: { error?: Error }): JSX.Element | null {
  return error ? (
    <p class="failure" role="alert">
      <OctagonAlert size={16} />
      {error.message}
    </p>
  ) : null;
}

export function Waiting(): JSX.Element {
  return <div class="waiting" role="status" aria-label={t("Loading")} />;
}

export function Show<T>({ of, children }: { of: Loaded<T>; children: (data: T) => ComponentChildren }): JSX.Element {
  return (
    <>
      <Failure error={of.error} />
      {of.data === undefined ? !of.error && <Waiting /> : children(of.data)}
    </>
  );
}

export function Since({ time }: { time: string }): JSX.Element {
  useTick(1000);
  return (
    <time dateTime={time} title={formatTime(time)}>
      {formatSpan(Math.floor((now() - Date.parse(time)) / 1000) * 1000)}
    </time>
  );
}

export function Table({ head, children }: { head: (Text | "")[] } & Children): JSX.Element {
  return (
    <div class="scroll">
      <table>
        <thead>
          <tr>
            {head.map((title, place) => (
              <th key={place}>{title && t(title)}</th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

export function Facts({ facts }: { facts: [Text, ComponentChildren][] }): JSX.Element {
  const given = facts.filter(([, value]) => value !== null && value !== undefined && value !== "");
  return (
    <dl class="facts">
      {given.map(([name, value]) => (
        <div key={name}>
          <dt>{t(name)}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Meter({ share, health, label }: { share: number; health: Health; label: string }): JSX.Element {
  const percent = Math.round(100 * Math.max(0, Math.min(1, share)));
  return (
    <div class={`meter ${health}`} role="meter" aria-label={label} aria-valuenow={percent}>
      <i style={{ width: `${percent}%` }} />
    </div>
  );
}

export function Figure({
  title,
  href,
  health,
  children,
}: { title: string; href?: string; health?: Health } & Children): JSX.Element {
  const content = (
    <>
      <small>{title}</small>
      <strong>
        {health && <Mark health={health} size={20} />}
        {children}
      </strong>
    </>
  );
  return href ? (
    <a class="card figure" href={href}>
      {content}
    </a>
  ) : (
    <div class="card figure">{content}</div>
  );
}

/** The chosen tab is the parameter `tab`. The first has the empty name. */
export function Tabs({ tabs }: { tabs: [string, Text][] }): JSX.Element {
  return (
    <nav class="tabs">
      {tabs.map(([name, title]) => (
        <a
          key={name}
          href={linkWith({ tab: name, add: undefined })}
          aria-current={param("tab") === name ? "page" : undefined}
        >
          {t(title)}
        </a>
      ))}
    </nav>
  );
}

/** A filter that is kept in the URL. */
export function Choice({
  name,
  label,
  options,
}: {
  name: string;
  label: string;
  options: [string, string][];
}): JSX.Element {
  return (
    <select
      aria-label={label}
      value={param(name)}
      onChange={(event) => setParams({ [name]: event.currentTarget.value })}
    >
      {options.map(([value, text]) => (
        <option key={value} value={value}>
          {text}
        </option>
      ))}
    </select>
  );
}

export function SearchBox({ label }: { label: string }): JSX.Element {
  const onInput = (text: string) => setParams({ search: text }, true);
  return (
    <label class="search">
      <Search size={16} />
      <input
        type="search"
        aria-label={label}
        placeholder={label}
        value={param("search")}
        onInput={(event) => onInput(event.currentTarget.value)}
      />
    </label>
  );
}

export function FileButton({
  icon: Icon,
  accept,
  onFiles,
  children,
}: { icon: LucideIcon; accept: string; onFiles: (files: File[]) => void } & Children): JSX.Element {
  const onChange = (input: HTMLInputElement) => {
    onFiles([...(input.files ?? [])]);
    input.value = "";
  };
  return (
    <label class="button file">
      <Icon size={16} />
      {children}
      <input type="file" accept={accept} onChange={(event) => onChange(event.currentTarget)} />
    </label>
  );
}
