"""The primary host `scada`: decodes all with pysparkplug, and prints each message as a line of JSON.

It ends with a traceback when a message breaks the rules on order, sequence numbers, aliases or QoS.
"""

import json
import sys
import time
from datetime import UTC, datetime, timedelta

import pysparkplug as sp
from paho.mqtt import client as mqtt
from pysparkplug._protobuf import Payload

STATE = "spBv1.0/STATE/scada"
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
births = {}
next_seq = None


def describe(metric, raw):
    at = EPOCH + timedelta(milliseconds=metric.timestamp)
    return {
        "value": metric.value,
        "type": metric.datatype.name,
        "null": metric.is_null,
        "historical": metric.is_historical,
        "time": at.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        **{key: value.string_value for key, value in zip(raw.properties.keys, raw.properties.values)},
    }


def on_message(client, _, message):
    global next_seq
    if message.topic == "rebirth":
        metric = sp.Metric(timestamp=1, name="Node Control/Rebirth", datatype=sp.DataType.BOOLEAN, value=True)
        client.publish(message.payload.decode(), sp.NCmd(1, (metric,)).encode(include_dtypes=True))
        return
    if message.topic == STATE or "/NCMD/" in message.topic:
        return
    topic = sp.Topic.from_str(message.topic)
    kind, device, raw = topic.message_type.value, topic.device_id, Payload.FromString(message.payload)
    payload = sp.Message.from_mqtt_message(message, birth=births.get(device)).payload
    assert message.qos == (kind == "NDEATH") and not message.retain
    if kind == "NDEATH":
        assert not raw.HasField("seq")
        metrics, next_seq = [payload.bd_seq_metric], None
    else:
        if kind == "NBIRTH":
            births.clear()
            next_seq = 0
        assert payload.seq == next_seq, (payload.seq, next_seq)
        metrics, next_seq = getattr(payload, "metrics", []), (next_seq + 1) % 256
    if kind.endswith("BIRTH"):
        births[device] = payload
        aliases = [m.alias for birth in births.values() for m in birth.metrics if m.alias is not None]
        assert len(aliases) == len(set(aliases))
    elif kind == "DDEATH":
        del births[device]
    elif kind.endswith("DATA"):
        assert not any(metric.HasField("name") for metric in raw.metrics)
    described = {metric.name: describe(metric, pb) for metric, pb in zip(metrics, raw.metrics)}
    print(json.dumps({"topic": message.topic, "metrics": described}), flush=True)


def main():
    now = int(time.time() * 1000)
    client = mqtt.Client()
    client.on_message = on_message
    client.will_set(STATE, sp.State(now, False).encode(), qos=1, retain=True)
    client.connect("127.0.0.1", int(sys.argv[1]))
    client.subscribe([("spBv1.0/#", 1), ("rebirth", 1)])
    client.publish(STATE, sp.State(now, True).encode(), qos=1, retain=True)
    while client.loop() == mqtt.MQTT_ERR_SUCCESS:
        pass
    print("closed", flush=True)


main()
