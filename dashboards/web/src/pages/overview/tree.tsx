// The plant tree: sites, lines and machines, each in the state of its worst device.

import type { JSX } from "preact";

import { healthOf, worst } from "../../agent/health";
import type { Device } from "../../agent/types";
import { Mark } from "../../parts/basics";
import { linkWith, param } from "../../router";
import { t } from "../../text/translate";

/** `localeCompare` would make one for each comparison. */
const collator = new Intl.Collator(undefined, { numeric: true });

/** A device that the tree does not list stands under its connector. */
export function pathOf({ place, connector }: Device): string[] {
  return place ? [place.site ?? "", place.line ?? "", place.machine].filter(Boolean) : [connector];
}

export function pathId(path: string[]): string {
  return path.map(encodeURIComponent).join("/");
}

/** The devices by a name, with those of the plant tree first. */
export function groups(devices: Device[], nameOf: (device: Device) => string | undefined): [string, Device[]][] {
  const all = new Map<string, Device[]>();
  for (const device of devices) {
    const name = nameOf(device);
    if (name !== undefined) all.set(name, [...(all.get(name) ?? []), device]);
  }
  const isLoose = (members: Device[]) => Number(!members[0]?.place);
  return [...all].sort(([a, of], [b, other]) => isLoose(of) - isLoose(other) || collator.compare(a, b));
}

function Node({ name, path, devices }: { name: string; path: string[]; devices: Device[] }): JSX.Element {
  const branches = groups(devices, (device) => pathOf(device)[path.length]);
  return (
    <li>
      <a href={linkWith({ place: pathId(path) })} aria-current={param("place") === pathId(path) ? "true" : undefined}>
        <Mark health={worst(devices.map((device) => healthOf(device)))} />
        <span>{name}</span>
        <small>{devices.length}</small>
      </a>
      {branches.length > 0 && (
        <ul>
          {branches.map(([name, members]) => (
            <Node key={name} name={name} path={[...path, name]} devices={members} />
          ))}
        </ul>
      )}
    </li>
  );
}

export function Tree({ devices }: { devices: Device[] }): JSX.Element {
  return (
    <nav class="card tree" aria-label={t("Plant")}>
      <ul>
        <Node name={t("Whole plant")} path={[]} devices={devices} />
      </ul>
    </nav>
  );
}
