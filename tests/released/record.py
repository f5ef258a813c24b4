"""record.py BINARY ARCHIVE: has a release store one of everything, and keeps its data folder with what it answers."""

import json
import re
import sys
import tempfile
import time
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from check import observe
from process import Agent, agent, eventually, running, token_in

START = datetime(2026, 3, 2, tzinfo=UTC)
# Enough for pco to pack them.
STEPS = 600
# Nothing listens on port 1, so records and notices pile up.
CLOUD = "[publishers.cloud]\ntype = 'mqtt'\nurl = '127.0.0.1:1'\n"
CONFIG = """
[connectors.tank]
type = 'exec'
command = ['sh', '-c', 'cat lines; while sleep 1 && kill -0 $PPID; do :; done']
[connectors.press]
type = 'iotcore'
address = '127.0.0.1:1'
[notifications.hook]
type = 'webhook'
url = 'http://127.0.0.1:1/'
[counters.starts]
expression = 'on'
inputs = { on = 'tank/pump/on' }
[maintenance.seals]
counter = 'starts'
every = 200
"""


def readings(day):
    """Every kind of value, with times of both resolutions, and a unit that changes."""
    for step in range(STEPS):
        values = {
            "level": None if step % 13 == 12 else round(1.5 + (step * 7 % 11 - 5) * day / 100, 2),
            "on": step % 4 < 2,
            "ratio": (step + 1) / 7,
            "strokes": 2**63 + step if day % 2 else -step,
            "batch": f"Öl {step // 10}",
            "last": (day, step) == (3, STEPS - 1),
        }
        at = START + timedelta(days=day, seconds=5 * step, microseconds=step * 1001 * (day % 2))
        yield {
            "device": "pump",
            "time": at.isoformat(),
            "values": values,
            "units": {"level": "m" if day < 3 else "ft"},
            "quality": {"level": "OL"} if values["level"] is None else {},
        }
    yield {"device": "pump", "kind": f"day_{day}", "severity": "warning", "data": {"seconds": 12.5}}


def collect(binary, folder, day, config):
    (folder / "lines").write_text("".join(json.dumps(line) + "\n" for line in readings(day)))
    return agent(binary, folder, config)


def await_day(collecting, day):
    eventually(f"day {day}", lambda: collecting.json(f"/api/v1/events?kind=day_{day}")["events"])


def history(signal, keys=""):
    connector, device, name = signal.split("/")
    return f"/api/v1/history?connector={connector}&device={device}&signal={name}&{keys}"


def fill(binary, folder):
    """Day 0 is left as rollups alone, 1 and 2 as chunks, and 3 in the log of an agent that was killed."""
    with agent(binary, folder, "") as empty:
        empty.stop()
    with collect(binary, folder, 0, "storage.retention = '4s'\n" + CONFIG) as collecting:
        level = history("tank/pump/level", "from=0")
        eventually("day 0", lambda: collecting.json(level).get("points"))
        eventually("its end", lambda: all(at > "2026-03-03" for at, _ in collecting.json(level).get("points", [])))
        collecting.stop()
    with running(folder, binary, "demo", "--data-dir", "data", "--listen", "127.0.0.1:0") as (process, output):
        demo = Agent(process, output, token_in(output))
        images = eventually("an image", lambda: re.findall(rb'"(/api/v1/images/[^"]+)', demo.bytes("/api/v1/events")))
        demo.stop()
    with collect(binary, folder, 1, CONFIG) as collecting:
        await_day(collecting, 1)
        iodd = Path(__file__).parents[2] / "connectors/simulator/iodd/thermometer.xml"
        collecting.bytes("/api/v1/iodds", iodd.read_bytes())
        collecting.bytes("/iolink/v1/masters/1/identification", {"locationTag": "Hall 3"})
        rule = {"signal": "tank/pump/strokes", "above": 5, "description": "Zähler"}
        collecting.bytes("/api/v1/settings/alarms/running", rule, "PUT")
        collecting.stop()
    with collect(binary, folder, 2, CONFIG + CLOUD) as collecting:
        await_day(collecting, 2)
        collecting.stop()
    with collect(binary, folder, 3, CONFIG + CLOUD) as collecting:
        await_day(collecting, 3)
        collecting.bytes("/api/v1/alarms/running/ack", {"comment": "seen"})
        time.sleep(2)
    return images[0].decode()


def questions(image):
    until = f"from=0&to={time.time():.3f}"
    for name in ["level", "on", "ratio", "strokes", "batch"]:
        for day in range(4):
            start = (START + timedelta(days=day)).timestamp()
            for step in ["", "&step=1m"]:
                yield history(f"tank/pump/{name}", f"from={start:.0f}&to={start + 3600:.0f}{step}")
    for signal in ["press/oil/temperature", "press/bearing/velocity", "counters/starts/value"]:
        yield history(signal, f"from={time.time() - 86400:.0f}&to={time.time():.3f}&limit=300")
    yield f"/api/v1/events?{until}&limit=1000"
    yield from ["/api/v1/alarms?state=open", "/api/v1/maintenance", "/api/v1/settings/alarms"]
    yield from ["/iolink/v1/iodds", "/iolink/v1/masters", image]


if __name__ == "__main__":
    binary = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(sys.argv[2], "w", zipfile.ZIP_LZMA) as archive:
        folder = Path(scratch)
        asked = list(questions(fill(binary, folder)))
        (folder / "lines").write_text("")
        (folder / "config.toml").write_text(CONFIG)
        for path in [folder / "lines", folder / "config.toml", folder / "token", *sorted((folder / "data").rglob("*"))]:
            if path.is_file():
                archive.write(path, path.relative_to(folder))
        archive.writestr("observed.json", json.dumps(observe(binary, folder, asked), ensure_ascii=False))
