"""Prints what iolink-utils finds in a transcript: a message and its reply on each line, in hex."""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from iolink_utils.definitions.bitRate import BitRate
from iolink_utils.definitions.onRequestDataOctetCount import ODOctetCount
from iolink_utils.messageInterpreter.messageInterpreter import MessageInterpreter
from iolink_utils.octetDecoder.octetDecoder import ProcessDataIn, ProcessDataOut
from iolink_utils.octetStreamDecoder.octetStreamDecoder import OctetStreamDecoder
from iolink_utils.octetStreamDecoder.octetStreamDecoderSettings import (
    DecoderSettings,
    MSeqPayloadLength,
)
from iolink_utils.utils.calculateProcessDataLength import calculateProcessDataLength


def settings(sequences: list[list[bytes]]) -> DecoderSettings:
    """The lengths, by the decoder's own tables, from what the device said of itself."""
    page = {message[0]: reply[0] for message, reply in reversed(sequences)}
    inputs = calculateProcessDataLength(ProcessDataIn(page[0xA5]))
    outputs = calculateProcessDataLength(ProcessDataOut(page[0xA6]))
    preoperate, _ = ODOctetCount.in_preoperate(page[0xA3] >> 4 & 3)
    operate, _ = ODOctetCount.in_operate(page[0xA3] >> 1 & 7, inputs, outputs)
    return DecoderSettings(
        BitRate.COM3,
        MSeqPayloadLength(od=1),
        MSeqPayloadLength(od=preoperate),
        MSeqPayloadLength(pdOut=outputs, od=operate, pdIn=inputs),
    )


def main() -> None:
    lines = Path(sys.argv[1]).read_text().splitlines()
    sequences = [[bytes.fromhex(part) for part in line.split()] for line in lines]
    decoder = OctetStreamDecoder(settings(sequences))
    interpreter = MessageInterpreter()
    now = datetime(2026, 1, 1, tzinfo=UTC)
    for line, sequence in zip(lines, sequences, strict=True):
        now += timedelta(milliseconds=5)
        for octets in sequence:
            *early, message = [decoder.processOctet(o, now, now) for o in octets]
            if any(early) or message is None or not message.isValid:
                sys.exit(f"wrong length or checksum: {line}")
            found = interpreter.processMessage(message)
            if found is None:
                continue
            data = found.data()
            if not data.pop("valid", True) or data.pop("pageError", False):
                sys.exit(f"refused: {line}: {found}")
            shown = (
                f"{key}={value.hex().upper() if isinstance(value, bytearray) else value}"
                for key, value in data.items()
            )
            print(type(found).__name__, *shown)
    print(len(sequences), "M-sequences")


main()
