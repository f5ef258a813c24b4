"""Drives a simulated device with profinet-py, and prints what it saw as JSON.

Arguments: INTERFACE STATION GSDML and, as JSON, a plan that says which modules are used and what is done.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

from profinet import dcp, rpc
from profinet.cyclic import CyclicController
from profinet.gsdml import load_gsdml
from profinet.rt import build_iocr_configs
from profinet.util import ethernet_socket, get_mac, s2mac

CYCLE_MS = 32
WATCHDOG = 60


def eventually(ask: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + 30
    while not (answer := ask()):
        if time.monotonic() > deadline:
            raise TimeoutError("the inputs never came")
        time.sleep(0.01)
    return answer


def main(interface: str, name: str, gsdml: str, plan: dict[str, Any]) -> dict[str, Any]:
    wire, mac = ethernet_socket(interface, 3), get_mac(interface)
    station = rpc.get_station_info(wire, mac, name, strict_xid=True)
    seen: dict[str, Any] = {"address": station.ip, "ids": [station.vendor_id, station.device_id]}
    seen["flashed"] = dcp.signal_device(wire, mac, station.mac)

    device = load_gsdml(gsdml)
    slots = device.build_io_slots(slot_assignment={int(slot): module for slot, module in plan["modules"].items()})
    for slot, subslot, part in plan["submodules"]:
        kind, module = device.submodule_catalog[part], device.modules[plan["modules"][str(slot)]]
        lengths = (kind.input_length, kind.output_length)
        slots.append(rpc.IOSlot(slot, subslot, *lengths, module.module_ident, kind.submodule_ident, kind.api))
    setup = rpc.IOCRSetup(slots, 32, CYCLE_MS, WATCHDOG, WATCHDOG)
    connection = rpc.RPCCon(station)
    granted = connection.connect(mac, iocr_setup=setup)
    streams = build_iocr_configs(slots, granted.input_frame_id, granted.output_frame_id, 32, CYCLE_MS, WATCHDOG)
    cyclic = CyclicController(interface, mac, s2mac(station.mac), *streams)
    cyclic.start()
    connection.prm_end()
    connection.application_ready()
    seen["order_id"] = connection.read_im0().order_id.decode().strip()

    slot, subslot, data = plan["output"]
    cyclic.set_output_data(slot, subslot, bytes.fromhex(data))
    slot, subslot, start = plan["awaited"]
    eventually(lambda: (cyclic.get_input_data(slot, subslot) or b"").startswith(bytes.fromhex(start)))
    seen["inputs"] = cyclic.get_input_data(*plan["input"]).hex()

    if call := plan.get("call"):
        record = (0x4E01, 1, 1, 0xB400)
        connection.write(*record, bytes.fromhex(call))
        try:
            answer = connection.read(*record)
        except rpc.PNIOError:
            # The master says once that it is busy.
            answer = connection.read(*record)
        seen["answer"] = answer.payload.hex()
    connection.close()
    cyclic.stop()
    return seen


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], sys.argv[2], sys.argv[3], json.loads(sys.argv[4]))))
