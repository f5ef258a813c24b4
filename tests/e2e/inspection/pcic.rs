//! The connector for vision sensors over TCP.

use fieldtap_simulator::vision::{Part, Picture, Server};
use reqwest::Method;
use serde_json::{Value, json};

use super::{column, data, done, refused};
use crate::support::{Agent, complaint, fieldtap};

const SENSOR: &str = "camera/sensor";
const JPEG: &[u8] = b"\xFF\xD8 a picture \r\n\xFF\xD9";
const OWN_LAYOUT: &str = r#"{"layouter": "flexible", "elements": [
    {"type": "uint8", "id": "ApplicationDecodingResult"}, {"type": "string", "value": " at °C "},
    {"type": "float32", "id": "temp_illu", "format": {"precision": 1}}]}"#;

fn section(camera: &Server, keys: &str) -> String {
    format!("[connectors.camera]\ntype = 'pcic'\naddress = '{}'\n{keys}", camera.address())
}

async fn connect(camera: &Server, keys: &str) -> Agent {
    let prepare =
        |dir: &std::path::Path| std::fs::write(dir.join("layout.json"), format!("\u{feff}{OWN_LAYOUT}")).unwrap();
    let agent = Agent::start_with(&section(camera, keys), prepare).await;
    agent.shows(SENSOR, "/status", "online").await;
    agent
}

async fn start(keys: &str) -> (Server, Agent) {
    let camera = Server::local().await.unwrap();
    let agent = connect(&camera, keys).await;
    (camera, agent)
}

async fn picture(agent: &Agent, link: &Value) -> (String, Vec<u8>) {
    let response = agent.request(Method::GET, link.as_str().unwrap()).send().await.unwrap();
    (response.headers()["content-type"].to_str().unwrap().to_owned(), response.bytes().await.unwrap().to_vec())
}

#[tokio::test]
async fn each_part_is_one_event_also_across_a_bad_result_and_a_change_of_application() {
    let (camera, agent) = start("").await;
    let nasty = "=1+1;stop\r\n\"<b>\u{1b}[2J";
    camera.inspect(Part::good(nasty));
    camera.send_raw(b"star;x");
    camera.inspect(Part::bad());
    camera.activate(2);
    camera.inspect(Part::good(b"\xFF\x00"));
    camera.fail(110_004_000);

    let results = data(&agent, "vision_result", 4).await;
    assert_eq!(column(&results, "passed"), json!([true, null, false, true]));
    assert_eq!(column(&results, "codes"), json!([[nasty], [], [], ["\u{fffd}\0"]]));
    assert_eq!(column(&results, "application"), json!([1, 1, 1, 2]));
    assert_eq!((&results[1]["raw"], &results[3]["codes_hex"]), (&json!("737461723B78"), &json!(["FF00"])));
    assert!(results[1]["error"].as_str().unwrap().contains("no number for ApplicationDecodingResult"));
    assert_eq!(data(&agent, "vision_error", 1).await[0]["text"], "the illumination is too hot");
    assert_eq!(data(&agent, "vision_notification", 1).await[0]["details"]["Name"], "Job 2");
    let device = agent.shows(SENSOR, "/signals/total_count/value", 4).await;
    assert_eq!((&device["product"], &device["signals"]["pass_rate"]["value"]), (&json!("O2I500"), &json!(66.7)));

    assert_eq!(refused(&agent, SENSOR, json!({"command": "trigger"}), "allow_writes").await, 403);
    assert_eq!(camera.letters(), "pACG");
}

#[tokio::test]
async fn all_25_commands_work_while_results_come_between_them_and_their_replies() {
    let camera = Server::local().await.unwrap();
    camera.interject(Some(Part::good("BETWEEN").with(Picture::Jpeg(JPEG.to_vec()))));
    let agent = connect(&camera, "allow_writes = true").await;
    let own: Value = OWN_LAYOUT.parse().unwrap();
    for (command, pointer, expected) in [
        (json!({"command": "list_applications"}), "", json!({"active": 1, "applications": [1, 2]})),
        (json!({"command": "teach"}), "", json!({})),
        (json!({"command": "set_focus", "millimetres": 777}), "", json!({})),
        (json!({"command": "get_focus"}), "/millimetres", json!(777)),
        (json!({"command": "set_gate", "open": true}), "", json!({})),
        (json!({"command": "get_device_info"}), "/mac", json!("02:00:00:00:00:01")),
        (json!({"command": "set_string", "id": 1, "text": "Öl\r\n"}), "", json!({})),
        (json!({"command": "get_string", "id": 1}), "/text", json!("Öl\r\n")),
        (json!({"command": "get_connection_id"}), "/id", json!(1)),
        (json!({"command": "set_io", "io": 2, "on": true}), "", json!({})),
        (json!({"command": "get_io", "io": 2}), "/on", json!(true)),
        (json!({"command": "set_async_output", "results": true, "errors": true, "notifications": true}), "", json!({})),
        (json!({"command": "get_last_result"}), "/codes", json!(["BETWEEN"])),
        (json!({"command": "get_statistics"}), "/failed", json!(0)),
        (json!({"command": "trigger_async"}), "", json!({})),
        (json!({"command": "trigger"}), "/codes", json!(["TRIGGERED"])),
        (json!({"command": "set_protocol", "version": 2}), "", json!({})),
        (json!({"command": "get_protocol"}), "", json!({"version": 2, "lowest": 1, "highest": 3})),
        (json!({"command": "set_protocol", "version": 3}), "", json!({})),
    ] {
        assert_eq!(done(&agent, SENSOR, command).await.pointer(pointer), Some(&expected));
    }
    assert!(done(&agent, SENSOR, json!({"command": "get_help"})).await["text"].as_str().unwrap().contains("T?"));
    let images = done(&agent, SENSOR, json!({"command": "get_images"})).await;
    assert_eq!(picture(&agent, &images["images"][0]).await.1, JPEG);
    let indicator = json!({"command": "set_view_indicator", "on": true});
    assert_eq!(refused(&agent, SENSOR, indicator, "100001022: the sensor has no view indicator").await, 422);
    assert_eq!(done(&agent, SENSOR, json!({"command": "get_error"})).await["code"], 100_001_022);
    assert_eq!(refused(&agent, SENSOR, json!({"command": "set_io", "io": 1, "of": true}), "unknown field").await, 400);

    camera.interject(None);
    let results = data(&agent, "vision_result", camera.inspected()).await;
    assert_eq!(column(&results, "passed"), json!(vec![true; camera.inspected()]));
    done(&agent, SENSOR, json!({"command": "reset_statistics"})).await;
    assert_eq!(camera.inspected(), 0);
    done(&agent, SENSOR, json!({"command": "activate_application", "application": 2})).await;
    assert_eq!(done(&agent, SENSOR, json!({"command": "trigger"})).await["codes"], json!(["TRIGGERED"]));
    done(&agent, SENSOR, json!({"command": "set_layout", "layout": own})).await;
    assert_eq!(done(&agent, SENSOR, json!({"command": "get_layout"})).await["layout"], own);
    assert_eq!(done(&agent, SENSOR, json!({"command": "trigger"})).await["fields"]["temp_illu"], 33.5);
    assert_eq!(camera.letters().len(), 25);
}

#[tokio::test]
async fn the_pictures_of_failed_parts_are_served_also_after_a_change_of_application() {
    let (camera, agent) = start("images = 'failed'").await;
    camera.inspect(Part::good("A").with(Picture::Jpeg(JPEG.to_vec())));
    camera.inspect(Part::bad().with(Picture::Jpeg(JPEG.to_vec())).with(Picture::label(63, 7, 1)));
    let results = data(&agent, "vision_result", 2).await;
    assert_eq!((&results[0]["codes"], &results[0]["images"]), (&json!(["A"]), &Value::Null));
    assert_eq!(picture(&agent, &results[1]["images"][0]).await, ("image/jpeg".to_owned(), JPEG.to_vec()));
    let (media_type, png) = picture(&agent, &results[1]["images"][1]).await;
    assert_eq!((&*media_type, &png[1..4], &png[16..24]), ("image/png", &b"PNG"[..], &[0, 0, 0, 63, 0, 0, 0, 7][..]));

    camera.activate(camera.add_application(OWN_LAYOUT.parse().unwrap()));
    agent.shows(SENSOR, "/signals/application/value", 3).await;
    // A command waits until the new layout is in force.
    done(&agent, SENSOR, json!({"command": "get_layout"})).await;
    camera.inspect(Part::bad().with(Picture::Jpeg(JPEG.to_vec())));
    let last = &data(&agent, "vision_result", 3).await[2];
    assert_eq!(last["fields"], json!({"ApplicationDecodingResult": 0, "temp_illu": 33.5}));
    assert_eq!(picture(&agent, &last["images"][0]).await.1, JPEG);
}

#[tokio::test]
async fn a_layout_from_a_file_holds_across_applications() {
    let (camera, agent) = start("layout = 'layout.json'").await;
    camera.activate(2);
    camera.inspect(Part::good("A"));
    let fields = json!({"ApplicationDecodingResult": 1, "temp_illu": 33.5});
    assert_eq!(data(&agent, "vision_result", 1).await[0]["fields"], fields);

    std::fs::write(agent.path("layout.json"), OWN_LAYOUT.replace("uint8", "uint9")).unwrap();
    let text = complaint(fieldtap().arg("check").arg("--config").arg(agent.path("fieldtap.toml")));
    assert!(text.contains("connectors.camera.layout") && text.contains("uint9"), "{text}");
}

#[tokio::test]
async fn versions_1_and_2_carry_results_in_text() {
    for version in [1, 2] {
        let camera = Server::local().await.unwrap();
        camera.set_version(version);
        let agent = connect(&camera, &format!("protocol = 'v{version}'\nallow_writes = true")).await;
        camera.inspect(Part::good("UNASKED"));
        data(&agent, "vision_result", 1).await;
        done(&agent, SENSOR, json!({"command": "trigger"})).await;
        assert_eq!(column(&data(&agent, "vision_result", 2).await, "codes"), json!([["UNASKED"], ["TRIGGERED"]]));
    }
}

#[tokio::test]
async fn a_dead_link_is_noticed_although_its_socket_stays_open() {
    let (camera, agent) = start("timeout = '1s'").await;
    camera.inspect(Part::good("A"));
    agent.shows(SENSOR, "/signals/total_count/value", 1).await;
    camera.set_silent(true);
    agent.shows(SENSOR, "/signals/passed/quality", "unreachable").await;
    camera.set_silent(false);
    agent.shows(SENSOR, "/status", "online").await;
    camera.inspect(Part::good("B"));
    agent.shows(SENSOR, "/signals/total_count/value", 2).await;
}

mod reference {
    use super::*;

    #[tokio::test]
    #[ignore = "needs FIELDTAP_REFERENCE"]
    async fn a_sensor_with_any_of_the_four_real_layouts_is_understood() {
        let (camera, agent) = start("images = 'all'").await;
        let names = ["o2d5-layout-tcp", "o2d5-layout-eip", "o2d5-layout-pnio", "o2x5-layout-images"];
        for (index, name) in names.into_iter().enumerate() {
            let layout = std::fs::read_to_string(crate::support::reference(&format!("corpus/vision/{name}.json")));
            let application = camera.add_application(layout.unwrap().parse().unwrap());
            camera.activate(application);
            agent.shows(SENSOR, "/signals/application/value", application).await;
            done(&agent, SENSOR, json!({"command": "get_layout"})).await;
            camera.inspect(Part::good("").with(Picture::Jpeg(JPEG.to_vec())));
            let result = &data(&agent, "vision_result", index + 1).await[index];
            let score = result.pointer("/fields/Models/0/GroupResults/0/matches_list_pass/0/score");
            assert_eq!(score, (index < 3).then_some(&json!(98)), "{name}: {result}");
            assert_eq!(picture(&agent, &result["images"][0]).await.1, JPEG);
        }
    }
}
