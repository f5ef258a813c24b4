"""Fills the corpus and the dictionary of one target, from the sources and from FIELDTAP_REFERENCE."""

import hashlib
import io
import os
import re
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

HERE = Path(__file__).resolve().parent
LARGEST = 40_000
FOLDERS = {
    "text": ["model", "connectors/api", "connectors/exec"],
    "monitoring": ["agent/monitoring"],
    "promql": ["storage/promql"],
    "storage": ["storage/src/format"],
}
FILES = {
    "iodd": ["connectors/simulator/iodd/*.xml", "corpus/iodd/community/*.xml", "corpus/iodd/vendor/*.xml"],
    "iotcore": ["corpus/iotcore/*.json"],
    "vision": ["corpus/vision/*.json"],
    "profinet": ["corpus/fieldbus/*.xml"],
    "ethernet_ip": ["connectors/ethernet-ip/src/tests/*.eds", "corpus/fieldbus/*.eds"],
}
# Shapes that no file has.
SHAPES = {
    "iotcore": [
        b"POST / HTTP/1.1\r\nContent-Length: 2\r\n\r\n\f{}",
        b"\x10\x0d\0\x04MQTT\x04\x02\0\x3c\0\x01a\x32\x06\0\x01t\0\x01x",
        b"/timer[1]/counter/datachanged,1,200,1,200,3,200,2,200,310,200,0102,200,00,200,1\n",
    ],
    "vision": [
        b"P\0\x10\x001000L000000007\r\n1000*\r\n",
        b"M" + b"".join(word.to_bytes(4, "little") for word in [251, 40, 36, 1, 2, 2, 0, 0, 0, 0]),
        b"M\x19\x11\x19\x81" + bytes(356),
        b"I" + bytes(200),
        b"F" + bytes(200),
        (
            b'{"layouter":"flexible","format":{"width":2},"elements":[{"type":"records","id":"r","elements":['
            b'{"type":"float32","id":"a"},{"type":"string","value":";"},{"type":"blob","id":"b"}]}]}\f1.5;ab2;cd'
        ),
    ],
    "local_master": [bytes(2000)],
    "modbus": [bytes(320)],
    "storage": [b"D\0\x20\x01\x05\x01\x02" + bytes(range(0, 120, 2)), b"D\0\x40\x01" + b"\x09abcd\x0babcdefgh" * 9],
}


def files(*patterns: str) -> Iterator[bytes]:
    roots = [HERE.parent.parent, *filter(None, [os.environ.get("FIELDTAP_REFERENCE")])]
    return (path.read_bytes() for root in roots for pattern in patterns for path in Path(root).glob(pattern))


def frames(capture: bytes) -> Iterator[bytes]:
    """The frames of a little-endian pcap or pcapng file."""

    def number(at: int) -> int:
        return int.from_bytes(capture[at : at + 4], "little")

    is_next_generation = number(0) == 0x0A0D0D0A
    at = 0 if is_next_generation else 24
    while at < len(capture):
        if not is_next_generation:
            yield capture[at + 16 : at + 16 + number(at + 8)]
        elif number(at) == 6:
            yield capture[at + 28 : at + 28 + number(at + 20)]
        at += max(number(at + 4), 12) if is_next_generation else 16 + number(at + 8)


def payload(frame: bytes) -> bytes:
    """What UDP or TCP carries, or else the frame."""
    if frame[12:15] != b"\x08\x00\x45" or len(frame) < 47:
        return frame
    return frame[34 + (frame[46] >> 4) * 4 :] if frame[23] == 6 else frame[42:]


def literals(target: str) -> set[bytes]:
    """The strings in the sources and their tests."""
    folders = FOLDERS.get(target, ["connectors/" + target.replace("_", "-")])
    source = b"".join(files(*(f"{folder}/**/*.rs" for folder in folders)))
    return {*re.findall(rb'r#"(.*?)"#', source, re.DOTALL), *re.findall(rb'"([^"\\\n]+)"', source)}


def seeds(target: str) -> Iterator[bytes]:
    yield from SHAPES.get(target, [])
    for text in literals(target):
        is_hex = re.fullmatch(rb"([0-9A-F]{2} ?){4,}", text)
        yield bytes.fromhex(text.decode()) if is_hex else text
    for file in files(*FILES.get(target, [])):
        yield file
        if target in ("iodd", "profinet") and len(file) < LARGEST:
            packed = io.BytesIO()
            with zipfile.ZipFile(packed, "w") as archive:
                archive.writestr(zipfile.ZipInfo("GSDML-device.xml"), file, zipfile.ZIP_DEFLATED)
            yield packed.getvalue()
    if target in ("profinet", "ethernet_ip"):
        every = (payload(frame) for file in files("corpus/fieldbus/*.pcap*") for frame in frames(file))
        yield from {(len(message), message[:2], message[14:16]): message for message in every}.values()
    if target == "promql":
        scripts = b"".join(files("corpus/promql/*.test"))
        for query in re.findall(rb"(?m)^eval\w* (?:instant at \S+|range .* step \S+) (.*)", scripts):
            # The target has only the series a and b.
            yield re.sub(rb"(?<=[( ])[a-z]+(_\w+)*(?=[\[{)])(\{.*?\})?", b"a", query)


def main(target: str) -> None:
    corpus = HERE / "corpus" / target
    corpus.mkdir(parents=True, exist_ok=True)
    for seed in seeds(target):
        if len(seed) < LARGEST:
            (corpus / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    words = [word for word in literals(target) if re.fullmatch(rb"[!-~]{2,40}", word)]
    words += [b"0", b"-1", b"255", b"65536", b"4294967295", b"18446744073709551615", b"1e308", b"NaN"]
    corpus.with_suffix(".dict").write_bytes(b"".join(b'"%s"\n' % word for word in sorted(words)))


main(sys.argv[1])
