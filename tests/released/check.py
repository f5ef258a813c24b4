"""check.py BINARY ARCHIVE: the binary must offer all that a release did, and answer as it did from its data."""

import hashlib
import json
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from process import agent, eventually, free_port, running


def said(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=40).stdout


def surface(binary, running_agent):
    """Commands, flags, config keys, routes and metrics."""
    names, heading = set(), {}
    for job in re.findall(r"^  (?!help)([a-z]\S*)  ", said(binary, "--help"), re.MULTILINE):
        flags = re.findall(r"^ +(?:-\w, )?(--[\w-]+)", said(binary, job, "--help"), re.MULTILINE)
        names |= {f"fieldtap {job} {flag}" for flag in flags}
    for line in said(binary, "reference").splitlines():
        if found := re.match(r"(#+) (.*)", line):
            heading = {level: text for level, text in heading.items() if level < found[1]} | {found[1]: found[2]}
        elif found := re.match(r"\| `(\S+)`", line):
            names.add(" ".join([*list(heading.values())[1:], found[1]]))
    for path, methods in running_agent.json("/openapi.json")["paths"].items():
        names |= {f"{method} {path}" for method in methods}
    names |= set(re.findall(r"^# TYPE (.*)", running_agent.bytes("/metrics").decode(), re.MULTILINE))
    return dict.fromkeys(sorted(names), True)


def observe(binary, folder, questions):
    """What the binary answers from the folder, and what it sends of its backlog."""
    port = str(free_port())
    (folder / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type subscribe\n")
    config = (folder / "config.toml").read_text() + f"[publishers.cloud]\ntype = 'mqtt'\nurl = '127.0.0.1:{port}'\n"
    subscribe = ["mosquitto_sub", "-h", "127.0.0.1", "-p", port, "-t", "+/+/tank/+/data", "-F", "%t %p"]
    with running(folder, "mosquitto", "-c", "broker.conf") as (_, broker):
        probe = ["mosquitto_pub", "-h", "127.0.0.1", "-p", port, "-t", "probe", "-n"]
        eventually("the broker", lambda: subprocess.run(probe, capture_output=True, check=False).returncode == 0)
        with running(folder, *subscribe) as (_, messages):
            eventually("the subscription", lambda: "tank" in broker())
            with agent(binary, folder, config) as opened:
                eventually("the backlog", lambda: re.search(r'"last":true.*\n', messages()))
                answers = {path: opened.bytes(path) for path in questions}
                return {
                    "surface": surface(binary, opened),
                    "answers": {path: parsed(answer) for path, answer in answers.items()},
                    "messages": [
                        [line.split()[0], json.loads(line.split(" ", 1)[1])] for line in messages().splitlines()
                    ],
                }


def parsed(answer):
    return json.loads(answer) if answer[:1] in b"{[" else hashlib.sha256(answer).hexdigest()


def losses(then, now, place=""):
    """An object may have gained fields. All else must be as it was."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from losses(value, now[key], f"{place} {key}") if key in now else [f"{place} {key} is gone"]
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for number, pair in enumerate(zip(then, now, strict=True)):
            yield from losses(*pair, f"{place} {number}")
    elif then != now or isinstance(then, bool) != isinstance(now, bool):
        yield f"{place} was {str(then)[:200]}, and is {str(now)[:200]}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(sys.argv[2]) as archive:
        archive.extractall(scratch)
        released = json.loads(archive.read("observed.json"))
        found = list(losses(released, observe(Path(sys.argv[1]).resolve(), Path(scratch), released["answers"])))
    sys.exit("\n".join(found[:40]) or None)
