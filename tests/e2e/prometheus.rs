//! The Prometheus API over the history, and the Grafana dashboards.

use std::{sync::Arc, time::Duration};

use fieldtap_model::{Column, DeviceKey, Entry, Layout, Reading, Timestamp};
use fieldtap_storage::{Limits, Store};
use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Agent, Process, fieldtap, free_port, until};

/// A whole day in 2025, in seconds.
const START: i64 = 20_100 * 86_400;

/// Posts a form, as Grafana does.
async fn ask(agent: &Agent, route: &str, pairs: &[(&str, &str)]) -> (u16, Value) {
    let body = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    Agent::send(agent.request(Method::POST, &format!("/prometheus/api/v1/{route}")).body(body)).await
}

/// Two days of `c/d/level`, which counts the tens of seconds. It then loses its value, and another type follows.
async fn agent_with_history() -> Agent {
    let (dir, year) = (tempfile::tempdir().unwrap(), Duration::from_secs(365 * 86_400));
    let limits =
        Limits { retention: year, rollup_retention: year, max_size: 1 << 30, max_image_size: 0, commit_interval: year };
    let store = Store::open(dir.path(), limits).await.unwrap();
    let entry = |source: &str, tens: i64, value| {
        let columns = vec![Column { name: "level".into(), unit: Some("m".into()) }];
        let layout = Arc::new(Layout { device: DeviceKey::new("c", "d"), source: source.into(), columns });
        Entry::reading(Timestamp::from_micros((START + tens * 10) * 1_000_000), Reading { layout, values: vec![value] })
    };
    store.append((0..17_280).map(|tens| entry("1:1", tens, fieldtap_model::Value::integer(tens))), drop);
    store.append(
        [
            entry("1:1", 17_280, fieldtap_model::Value::missing("OL")),
            entry("1:2", 17_290, fieldtap_model::Value::integer(7)),
        ],
        drop,
    );
    store.compact().await.unwrap();
    store.close().await.unwrap();
    Agent::start_with("", |home| std::fs::rename(dir.path(), home.join("data")).unwrap()).await
}

#[tokio::test]
async fn queries_see_every_sample_go_stale_keep_types_apart_and_get_the_same_from_rollups() {
    let agent = agent_with_history().await;
    let at = async |query: &str, seconds: i64| {
        ask(&agent, "query", &[("query", query), ("time", &(START + seconds).to_string())]).await.1["data"]["result"]
            .clone()
    };
    let labels = json!({"__name__": "fieldtap_value", "connector": "c", "device": "d", "device_type": "1:1", "signal": "level", "unit": "m"});
    assert_eq!(at("fieldtap_value", 105).await, json!([{"metric": labels, "value": [START + 105, "10"]}]));
    assert_eq!(at("fieldtap_value[20s]", 100).await[0]["values"], json!([[START + 90, "9"], [START + 100, "10"]]));
    assert_eq!(at("fieldtap_value", 172_801).await, json!([]));
    assert_eq!(at("fieldtap_value{device_type=''}", 172_900).await[0]["value"][1], "7");

    let (start, end) = ((START + 3600).to_string(), (START + 172_800).to_string());
    for function in ["min", "max", "sum", "count", "avg"] {
        // A subquery at the beat of the samples goes through the raw data.
        let over = async |range: &str| {
            let query = format!("{function}_over_time(fieldtap_value{range})");
            ask(&agent, "query_range", &[("query", &query), ("start", &start), ("end", &end), ("step", "1800")]).await.1
        };
        let rolled = over("[1h]").await;
        assert_eq!(
            (&rolled, rolled["data"]["result"][0]["values"].as_array().unwrap().len()),
            (&over("[1h:10s]").await, 95)
        );
    }
}

#[tokio::test]
async fn all_that_grafana_calls_is_answered_and_a_bad_or_costly_query_is_told_why() {
    let agent = agent_with_history().await;
    let health = agent.get("/prometheus/api/v1/query?query=1%2B1&time=4").await.1;
    assert_eq!(health, json!({"status": "success", "data": {"resultType": "scalar", "result": [4, "2"]}}));
    let (first_day, selector) = ((START + 86_400).to_string(), ("match[]", "{__name__!=\"\"}"));
    assert_eq!(ask(&agent, "series", &[selector, ("end", &first_day)]).await.1["data"].as_array().unwrap().len(), 1);
    assert_eq!(ask(&agent, "label/signal/values", &[]).await.1["data"], json!(["level"]));
    assert_eq!(
        ask(&agent, "labels", &[("match[]", "fieldtap_value"), ("limit", "2")]).await.1["data"],
        json!(["__name__", "connector"])
    );
    for route in ["metadata", "rules", "query_exemplars", "status/buildinfo"] {
        assert_eq!(agent.get(&format!("/prometheus/api/v1/{route}")).await.1["status"], "success");
    }
    let stranger = agent.request(Method::GET, "/prometheus/api/v1/labels").bearer_auth("guess");
    assert_eq!(Agent::send(stranger).await.0, 401);

    let (deep, longest) = ("(".repeat(5000), format!("1{}", "+1".repeat(200)));
    for (query, end, status, cause) in [
        ("sum(", "1", 400, "parse error"),
        ("1", "-1", 400, "end is before start"),
        ("1", "noon", 400, "\"end\""),
        ("1", "20000", 400, "11,000"),
        ("a[1m]", "1", 400, "instant vector"),
        ("histogram_sum(a)", "1", 400, "not supported"),
        ("a @ 1e300", "1", 400, ""),
        ("a offset 99999999999y", "1", 400, ""),
        (&deep, "1", 400, "200 operators"),
        ("max_over_time(vector(1)[1y:1ms])", "1", 422, "samples"),
        (&longest, "1", 200, ""),
    ] {
        let (found, body) =
            ask(&agent, "query_range", &[("query", query), ("start", "0"), ("end", end), ("step", "1")]).await;
        assert!(found == status && body["error"].as_str().unwrap_or("").contains(cause), "{query:.40}: {found} {body}");
    }
    assert_eq!(ask(&agent, "query", &[("query", "fieldtap_value"), ("timeout", "0")]).await.1["errorType"], "timeout");
}

#[tokio::test]
async fn every_panel_and_variable_of_the_dashboards_gets_data_from_the_demo() {
    let mut agent = Agent::start("").await;
    let arguments = ["demo", "--listen", "127.0.0.1:0", "--mqtt", &format!("127.0.0.1:{}", free_port())];
    let mut demo = Process::start(fieldtap().args(arguments), &agent.path("demo"));
    agent.url = demo.word_after("plant at ").await;
    let filled = |text: &Value| {
        let any = ["$connector", "$device", "$signal", "$unit"].map(|name| (name, ".+"));
        let values = any.into_iter().chain([("$__interval", "1s"), ("$__range", "60s")]);
        values.fold(text.as_str().unwrap().to_owned(), |text, (name, value)| text.replace(name, value))
    };
    let files: Vec<_> =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../dashboards/grafana/dashboards")).unwrap().collect();
    assert_eq!(files.len(), 5);
    for file in files {
        let dashboard: Value = std::fs::read_to_string(file.unwrap().path()).unwrap().parse().unwrap();
        for target in
            dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap())
        {
            let query = filled(&target["expr"]);
            let range = [("query", query.as_str()), ("start", "now-1m"), ("end", "now"), ("step", "1")];
            until(&query, async || ask(&agent, "query_range", &range).await.1["data"]["result"].get(0).is_some()).await;
        }
        for variable in
            dashboard["templating"]["list"].as_array().unwrap().iter().filter(|variable| variable["type"] == "query")
        {
            let query = filled(&variable["query"]);
            let (selector, label) = query["label_values(".len()..query.len() - 1].rsplit_once(", ").unwrap();
            let (_, values) = ask(&agent, &format!("label/{label}/values"), &[("match[]", selector)]).await;
            assert!(values["data"].get(0).is_some(), "{query}");
        }
    }
    demo.end("TERM").await;
}
