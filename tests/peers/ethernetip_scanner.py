"""ethernetip as a PLC: it identifies the adapter at an address, triggers it, and prints what it saw as JSON."""

import json
import sys
import time
from collections.abc import Callable

import ethernetip

TRIGGER = 13


def wait_for(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 30
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.01)


def octets(bits: list[bool]) -> bytes:
    return bytes(sum(bit << place for place, bit in enumerate(bits[at : at + 8])) for at in range(0, len(bits), 8))


scanner = ethernetip.EtherNetIP(sys.argv[1])
session = scanner.explicit_conn()
seen = {"udp": scanner.listIDUDP(timeout=30).product_name.decode(), "tcp": session.listID().vendor_id}
session.registerSession()
sizes = [int.from_bytes(session.getAttrSingle(4, instance, 4)[1], "little") for instance in (100, 101)]
outputs = scanner.registerAssembly(scanner.ENIP_IO_TYPE_OUTPUT, sizes[0], 100, session)
inputs = scanner.registerAssembly(scanner.ENIP_IO_TYPE_INPUT, sizes[1], 101, session)
scanner.startIO()
try:
    seen["wrong_size"] = session.sendFwdOpenReq(101, 100, 1, inputsz=16)
    seen["open"] = session.sendFwdOpenReq(101, 100, 1, multiplier=7, torpi=50, otrpi=50)
    session.produce()
    outputs[TRIGGER] = True
    wait_for(lambda: inputs[TRIGGER])
    # The library fills in its bits one by one, so the reply is read once a later packet has confirmed it.
    inputs[TRIGGER] = False
    wait_for(lambda: inputs[TRIGGER])
    seen["reply"] = octets(inputs)[:21].hex()
    outputs[TRIGGER] = False
    wait_for(lambda: not inputs[TRIGGER])
    seen["close"] = session.sendFwdCloseReq(101, 100, 1)
finally:
    session.stopProduce()
    scanner.stopIO()
print(json.dumps(seen))
