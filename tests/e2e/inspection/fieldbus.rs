//! The tests of a vision sensor that hold on every fieldbus.

use fieldtap_simulator::vision::{CommandWord, Part};
use serde_json::json;

use super::{column, data, done, refused};
use crate::support::{Agent, file, until};

pub const SENSOR: &str = "camera/sensor";

/// A simulated sensor on a bus. It serves until it is dropped.
pub trait Bus: Sized {
    /// Also starts an agent whose connector `camera` has these `keys`, and owns the sensor or observes it.
    /// The outputs have 16 to 136 bytes, and the inputs 34 to 450.
    async fn start(owns: bool, keys: &str) -> (Self, CommandWord, Agent);
}

async fn start<B: Bus>(owns: bool, keys: &str) -> (B, CommandWord, Agent) {
    let (bus, sensor, agent) = B::start(owns, keys).await;
    agent.shows(SENSOR, "/signals/total_count/value", 0).await;
    if keys.contains("allow_writes") && owns {
        agent.shows(SENSOR, "/signals/application/value", 1).await;
        idle(&sensor).await;
    }
    (bus, sensor, agent)
}

async fn idle(sensor: &CommandWord) {
    until("the end of the handshake", async || sensor.is_idle()).await;
}

async fn listens<B: Bus>(owns: bool) {
    let (_bus, sensor, agent) = start::<B>(owns, "").await;
    let nasty = "=1+1\r\n\"<b>\u{1b}[2J";
    for (count, part) in (1..).zip([Part::good(nasty), Part::good(nasty), Part::bad()]) {
        sensor.inspect(part);
        agent.shows(SENSOR, "/signals/total_count/value", count).await;
    }
    sensor.inspect_all(["A", "B", "C"].map(Part::good));
    agent.shows(SENSOR, "/signals/total_count/value", 4).await;
    sensor.send_raw(&[7, 7]);
    agent.shows(SENSOR, "/signals/total_count/value", 5).await;
    sensor.fail(110_004_000);

    assert_eq!(data(&agent, "vision_error", 1).await[0]["text"], "the illumination is too hot");
    let results = data(&agent, "vision_result", 5).await;
    assert_eq!(column(&results, "passed"), json!([true, true, false, true, null]));
    assert_eq!(column(&results, "codes"), json!([[nasty], [nasty], [], ["C"], []]));
    assert_eq!(column(&data(&agent, "vision_missed", 1).await, "count"), json!([2]));
    agent.shows(SENSOR, "/signals/pass_rate/value", 75.0).await;
    assert_eq!(refused(&agent, SENSOR, json!({"command": "trigger"}), "allow_writes").await, 403);
    assert_eq!(sensor.commands(), 0);
}

pub async fn an_observer_reports_each_result_once_and_counts_those_it_missed<B: Bus>() {
    listens::<B>(false).await;
}

pub async fn an_owner_without_allow_writes_reports_results_and_gives_no_command<B: Bus>() {
    listens::<B>(true).await;
}

pub async fn every_command_works<B: Bus>() {
    let (_bus, sensor, agent) = start::<B>(true, "allow_writes = true").await;
    for (command, pointer, expected) in [
        (json!({"command": "activate_application", "application": 2}), "", json!({})),
        (json!({"command": "list_applications"}), "", json!({"active": 2, "applications": [1, 2]})),
        (json!({"command": "teach"}), "", json!({})),
        (json!({"command": "set_focus", "millimetres": 777}), "", json!({})),
        (json!({"command": "get_focus"}), "", json!({"millimetres": 777})),
        (json!({"command": "set_gate", "open": true}), "", json!({})),
        (json!({"command": "set_string", "id": 1, "text": "Öl\r\n"}), "", json!({})),
        (json!({"command": "get_string", "id": 1}), "", json!({"text": "Öl\r\n"})),
        (json!({"command": "set_io", "io": 2, "on": true}), "", json!({})),
        (json!({"command": "get_io", "io": 2}), "", json!({"on": true})),
        (json!({"command": "set_view_indicator", "on": true, "seconds": 600}), "", json!({})),
        (json!({"command": "set_async_output", "results": true, "errors": true, "notifications": true}), "", json!({})),
        (json!({"command": "trigger"}), "/codes", json!(["TRIGGERED"])),
        (json!({"command": "get_statistics"}), "", json!({"total": 1, "passed": 1, "failed": 0})),
        (json!({"command": "reset_statistics"}), "", json!({})),
        (json!({"command": "get_statistics"}), "/total", json!(0)),
        (json!({"command": "get_error"}), "/code", json!(0)),
        (json!({"command": "set_segmentation", "on": true}), "", json!({})),
    ] {
        assert_eq!(done(&agent, SENSOR, command).await.pointer(pointer), Some(&expected));
    }
    assert!(done(&agent, SENSOR, json!({"command": "get_connection_id"})).await["id"].as_u64() >= Some(1));
    let missing = json!({"command": "activate_application", "application": 9});
    assert_eq!(refused(&agent, SENSOR, missing, "101013: the sensor has no application").await, 422);
    let long = json!({"command": "set_string", "id": 1, "text": "x".repeat(200)});
    assert_eq!(refused(&agent, SENSOR, long, "needs 208 bytes of outputs").await, 400);

    idle(&sensor).await;
    sensor.inspect(Part::good("AFTER"));
    let results = data(&agent, "vision_result", 2).await;
    assert_eq!(column(&results, "codes"), json!([["TRIGGERED"], ["AFTER"]]));
    assert_eq!(column(&results, "application"), json!([2, 2]));
    assert_eq!(data(&agent, "vision_missed", 0).await.len(), 0);
}

pub async fn a_long_result_comes_in_segments_or_is_told_to_be_cut_short<B: Bus>() {
    let (_bus, sensor, agent) = start::<B>(true, "allow_writes = true\nsegmentation = true").await;
    let code: String = (0..500).map(|number| format!("{number:04}")).collect();
    sensor.inspect(Part::good(&code));
    assert_eq!(data(&agent, "vision_result", 1).await[0]["codes"], json!([code]));
    sensor.present(Part::good(&code));
    assert_eq!(done(&agent, SENSOR, json!({"command": "trigger"})).await["codes"], json!([code]));

    done(&agent, SENSOR, json!({"command": "set_segmentation", "on": false})).await;
    let cut = done(&agent, SENSOR, json!({"command": "trigger"})).await;
    assert!(cut["passed"].is_null() && cut["error"].as_str().unwrap().contains("segmentation = true"), "{cut}");
    assert_eq!(data(&agent, "vision_result", 3).await.len(), 3);
    assert_eq!(data(&agent, "vision_missed", 0).await.len(), 0);
}

pub async fn a_layout_from_a_file_is_read_in_the_order_of_the_bus<B: Bus>() {
    let elements =
        json!([{"type": "uint16", "id": "ApplicationDecodingResult"}, {"type": "float32", "id": "temp_illu"}]);
    let layout = json!({"layouter": "flexible", "format": {"dataencoding": "binary"}, "elements": elements});
    let file = file(layout.to_string());
    let (_bus, sensor, agent) = start::<B>(true, &format!("layout = '{}'", file.path().display())).await;
    sensor.set_layout(layout);
    sensor.inspect(Part::good(""));
    let fields = json!({"ApplicationDecodingResult": 1, "temp_illu": 33.5});
    assert_eq!(data(&agent, "vision_result", 1).await[0]["fields"], fields);
}
