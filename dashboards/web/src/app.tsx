// The frame around every page.

import { computed } from "@preact/signals";
import {
  Bell,
  ChartLine,
  Languages,
  LayoutDashboard,
  LogIn,
  LogOut,
  type LucideIcon,
  Moon,
  Nfc,
  ScanEye,
  ScrollText,
  Server,
  Settings,
  Sun,
  WifiOff,
  Wrench,
} from "lucide-preact";
import type { FunctionComponent, JSX } from "preact";
import { useEffect, useErrorBoundary, useRef, useState } from "preact/hooks";

import { token } from "./agent/api";
import { activeAlarms } from "./agent/health";
import { agentName, caller, connection, lastFrame, system } from "./agent/live";
import { Alarms } from "./pages/alarms";
import { DevicePage } from "./pages/device";
import { Events } from "./pages/events";
import { Inspection } from "./pages/inspection";
import { Maintenance } from "./pages/maintenance";
import { Overview } from "./pages/overview";
import { Setup } from "./pages/setup";
import { SignIn } from "./pages/sign-in";
import { SystemPage } from "./pages/system";
import { Tags } from "./pages/tags";
import { Trends } from "./pages/trends";
import { Button, Failure, Waiting } from "./parts/basics";
import { Dialog } from "./parts/dialog";
import { address, link } from "./router";
import { formatTime } from "./text/format";
import { type Text, language, t } from "./text/translate";
import { theme } from "./theme";

const PAGES: [path: string, title: Text, icon: LucideIcon, view: FunctionComponent][] = [
  ["", "Overview", LayoutDashboard, Overview],
  ["alarms", "Alarms", Bell, Alarms],
  ["trends", "Trends", ChartLine, Trends],
  ["maintenance", "Maintenance", Wrench, Maintenance],
  ["inspection", "Inspection", ScanEye, Inspection],
  ["tags", "Tags", Nfc, Tags],
  ["events", "Events", ScrollText, Events],
  ["setup", "Set-up", Settings, Setup],
  ["system", "System", Server, SystemPage],
];

const storageFailure = computed(() => system.value?.storage.failure);

function Navigation(): JSX.Element {
  const count = activeAlarms.value.length;
  useEffect(() => {
    document.title = `${count ? `(${count}) ` : ""}${agentName.value} · fieldtap`;
  }, [count, agentName.value]);
  return (
    <nav aria-label={t("Pages")}>
      {PAGES.map(([path, title, Icon]) => (
        <a key={path} href={link(path)} aria-current={address.value.page === path ? "page" : undefined}>
          <Icon size={18} />
          <span>{t(title)}</span>
          {path === "alarms" && count > 0 && <b class={`count ${activeAlarms.value[0]?.level}`}>{count}</b>}
        </a>
      ))}
    </nav>
  );
}

function Account(): JSX.Element {
  const [isAsking, setAsking] = useState(false);
  const isDark = theme.value === "dark";
  return (
    <div class="account">
      {token.value && (
        <div class="who">
          <strong>{caller.value?.client}</strong>
          <small>{caller.value?.role}</small>
        </div>
      )}
      <Button
        icon={Languages}
        label="English / Deutsch"
        quiet
        onClick={() => (language.value = language.value === "de" ? "en" : "de")}
      />
      <Button
        icon={isDark ? Sun : Moon}
        label={t(isDark ? "Light theme" : "Dark theme")}
        quiet
        onClick={() => (theme.value = isDark ? "light" : "dark")}
      />
      {token.value ? (
        <Button icon={LogOut} label={t("Sign out")} quiet onClick={() => (token.value = null)} />
      ) : (
        <Button icon={LogIn} quiet onClick={() => setAsking(true)}>
          {t("Sign in")}
        </Button>
      )}
      {isAsking && (
        <Dialog title={t("Sign in")} onClose={() => setAsking(false)}>
          <SignIn onDone={() => setAsking(false)} />
        </Dialog>
      )}
    </div>
  );
}

function Banners(): JSX.Element {
  const since = connection.value === "lost" ? lastFrame.value : undefined;
  return (
    <div class="banners" role="alert">
      {since !== undefined && (
        <p class="banner">
          <WifiOff size={18} />
          {since
            ? t("No connection to the agent. What you see is from {0}.", formatTime(since))
            : t("The agent does not answer.")}
        </p>
      )}
      {storageFailure.value && <p class="banner">{t("The history is not being stored: {0}", storageFailure.value)}</p>}
    </div>
  );
}

/** A fault in one page leaves the navigation and the alarm count working. */
function Page({ path }: { path: string }): JSX.Element {
  const [error] = useErrorBoundary() as [Error | undefined, unknown];
  const View = path === "device" ? DevicePage : (PAGES.find(([own]) => own === path)?.[3] ?? Overview);
  return error ? <Failure error={error} /> : <View />;
}

export function App(): JSX.Element {
  const [{ page }, main] = [address.value, useRef<HTMLElement>(null)];
  useEffect(() => scrollTo(0, 0), [page]);
  if (connection.value === "refused") {
    return (
      <main class="gate">
        <img src="icon.svg" alt="" width={48} height={48} />
        <h1>fieldtap</h1>
        <SignIn />
      </main>
    );
  }
  return (
    <div class={`shell ${connection.value}`}>
      <aside>
        <button class="skip" onClick={() => main.current?.focus()}>
          {t("Skip to the content")}
        </button>
        <a class="brand" href={link("")}>
          <img src="icon.svg" alt="" width={32} height={32} />
          <span>
            <strong>fieldtap</strong>
            <small>{agentName.value}</small>
          </span>
        </a>
        <Navigation />
        <Account />
      </aside>
      <div class="content">
        <Banners />
        <main ref={main} tabIndex={-1}>
          {caller.value ? <Page key={page} path={page} /> : <Waiting />}
        </main>
      </div>
    </div>
  );
}
