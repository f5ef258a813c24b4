"""Walks the AL1340 manual's register map with pymodbus, on the loopback port given, and prints what it sees."""

import json
import sys

from pymodbus.client import ModbusTcpClient


def main() -> None:
    client = ModbusTcpClient("127.0.0.1", port=int(sys.argv[1]), timeout=20)
    client.connect()

    def read(first: int, count: int) -> list[int]:
        return client.read_holding_registers(first, count=count).registers

    seen = {
        "configuration": read(8998, 8),
        "diagnostics": read(40, 6),
        "compact": read(197, 11),
        "input_registers": client.read_input_registers(197, count=11).registers,
        "single": read(2000, 4),
        "beyond": client.read_holding_registers(197, count=12).exception_code,
        "coils": client.read_coils(0).exception_code,
        "too_long": client.write_registers(1100, [0] * 18).exception_code,
        "code": client.read_device_information(read_code=4, object_id=1).information[1].decode(),
    }
    # The example of 9.3.6: five words drive the first two ports, and not the third.
    client.write_registers(600, [0x0102, 0x0304, 0x0506, 0x0708, 0x090A])
    seen["outputs"] = read(599, 9)
    both = client.readwrite_registers(read_address=599, read_count=1, write_address=4100, values=[1])
    seen["read_write"] = both.registers

    client.write_registers(500, [2, 18, 0])
    client.write_register(503, 0x0142)
    seen["response"] = next(words for words in (read(0, 9) for _ in range(100)) if words[3])
    print(json.dumps(seen))


main()
