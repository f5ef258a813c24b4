"""cm-ethernetip as an adapter that echoes assembly 100 in assembly 101.

Arguments: its address, and optionally the scanner's MAC, to which it then sends class 1 packets with a priority tag.
"""

import asyncio
import socket
import struct
import sys

from ethernetip.cip.identity_info import IdentityInfo
from ethernetip.device.virtual_device import VirtualDevice

SIZE = 450


def send_tagged(device: VirtualDevice, address: str, scanner_mac: str) -> None:
    wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    wire.bind(("eth0", 0))
    ethernet = bytes.fromhex(scanner_mac.replace(":", "")) + wire.getsockname()[4] + bytes.fromhex("8100 A000 0800")

    def sendto(data: bytes, to: tuple[str, int]) -> None:
        hosts = socket.inet_aton(address) + socket.inet_aton(to[0])
        start = struct.pack("!BBHHHBB", 0x45, 0, 28 + len(data), 0, 0x4000, 64, socket.IPPROTO_UDP)
        checksum = -sum(struct.unpack("!9H", start + hosts)) % 0xFFFF
        udp = struct.pack("!HHHH", 2222, to[1], 8 + len(data), 0)
        wire.send(ethernet + start + struct.pack("!H", checksum) + hosts + udp + data)

    device._udp._transport.sendto = sendto


async def main(address: str, scanner_mac: str | None = None) -> None:
    identity = IdentityInfo(
        vendor_id=0xFFFF,
        device_type=12,
        product_code=1,
        major_revision=1,
        minor_revision=0,
        serial_number=0xC0FFEE,
        product_name="Echo",
    )
    device = VirtualDevice(identity, address)
    device.add_assembly(1, 0)
    inputs = device.add_assembly(101, SIZE)
    # The library answers explicit reads from a copy of the assembly.
    attribute = device.assemblies.cip_class.get_instance(101).get_attribute(3)
    outputs = device.add_assembly(100, SIZE)
    outputs.on_data_changed.append(lambda _, data: inputs.set_data(data))
    outputs.on_data_changed.append(lambda _, data: attribute.set_data(data))
    device.connection_manager.on_connection_removed.append(lambda _: print("connection removed", flush=True))
    await device.start()
    if scanner_mac:
        send_tagged(device, address, scanner_mac)
    print("adapter is ready", flush=True)
    await asyncio.Event().wait()


asyncio.run(main(*sys.argv[1:]))
