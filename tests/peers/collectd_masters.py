"""A plugin for collectd that reads each master in one request, for the benchmark."""

import json
import socket
import struct

import collectd

PATHS = [f"/iolinkmaster/port[{port}]/iolinkdevice/pdin" for port in range(1, 5)]
BODY = json.dumps({"code": "request", "cid": 1, "adr": "/getdatamulti", "data": {"datatosend": PATHS}})
REQUESTS = {
    "iotcore": f"POST / HTTP/1.1\r\nHost: master\r\nContent-Length: {len(BODY)}\r\n\r\n{BODY}".encode(),
    "modbus": struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 200, 32),
}
WORDS = struct.Struct(">5h2H")
masters = []


def configure(config):
    for number, (kind, port) in enumerate(child.values for child in config.children):
        link = socket.create_connection(("127.0.0.1", int(port)), timeout=10)
        ports = [collectd.Values(type="vibration", plugin=f"m{number}", type_instance=str(n)) for n in range(1, 5)]
        masters.append((kind, link, ports))


def read():
    for kind, link, _ in masters:
        link.sendall(REQUESTS[kind])
    for kind, link, ports in masters:
        reply = link.recv(4096)
        if kind == "modbus":
            devices = [WORDS.unpack_from(reply, 9 + 16 * place) for place in range(4)]
        else:
            data = json.loads(reply.partition(b"\r\n\r\n")[2])["data"]
            devices = [WORDS.unpack(bytes.fromhex(data[path]["data"])) for path in PATHS]
        for port, (velocity, peak, rms, crest, heat, speed, state) in zip(ports, devices, strict=True):
            port.dispatch(
                values=[velocity / 100, peak / 10, rms / 10, crest / 10, heat / 10, speed, state >> 4 & 15, state & 1]
            )


collectd.register_config(configure)
collectd.register_read(read)
