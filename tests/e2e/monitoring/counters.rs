use serde_json::json;

use super::*;
use crate::support::until;

const SECTIONS: &str = "
    calculated.fahrenheit = { expression = 't * 1,8 + 32', inputs.t = 'press/oil/temperature', unit = '°F', decimals = 1 }
    counters.heats = { expression = 'f > 100', inputs.f = 'calculated/fahrenheit/value' }
    maintenance.descale = { counter = 'heats', every = 2 }
";

#[tokio::test]
async fn a_calculated_signal_is_stored_like_any_and_has_no_value_without_its_input() {
    let oil = Oil::at(242).await;
    let agent = Agent::start(&format!("{SECTIONS}{}", oil.config)).await;
    assert_eq!(
        agent.shows("calculated/fahrenheit", "/signals/value/value", 75.6).await["signals"]["value"]["unit"],
        "°F"
    );
    assert_eq!(agent.metric(r#"fieldtap_value{connector="calculated""#).await, Some(75.6));
    oil.rack.unplug(2);
    agent.shows("calculated/fahrenheit", "/signals/value/quality", "no_input").await;
    until("the end of its history", async || {
        let history = agent.history("calculated/fahrenheit/value").await;
        matches!(&history[..], [.., (_, before), (_, Value::Null)] if *before == 75.6)
    })
    .await;
    agent.reload(&oil.config).await;
    assert!(agent.devices().await.iter().all(|device| device["connector"] == "press"));
}

#[tokio::test]
async fn counts_and_maintenance_outlast_a_crash() {
    let oil = Oil::at(200).await;
    let mut agent = Agent::start(&format!("{SECTIONS}{}", oil.config)).await;
    for tenths in [200, 400, 200, 400] {
        oil.set(tenths, &agent).await;
    }
    assert_eq!(story(&agent, 1).await, ["raised"]);
    crash(&mut agent).await;
    oil.set(401, &agent).await;
    assert_eq!(open_alarm(&agent, "descale", "active", true).await["condition"], "maintenance");
    assert_eq!(post(&agent, "counters/heats/reset", json!({})).await.1, json!({"before": 2}));
    assert_eq!(post(&agent, "maintenance/descale/done", json!({"comment": "citric acid"})).await.0, 200);
    crash(&mut agent).await;
    for tenths in [200, 400] {
        oil.set(tenths, &agent).await;
    }
    agent.shows("counters/heats", "/signals/value/value", 1).await;
    agent.shows("maintenance/descale", "/signals/remaining/value", 1).await;
    let task = &agent.get("/api/v1/maintenance").await.1["tasks"][0];
    assert_eq!(json!([task["used"], task["due"], task["last_done"]["comment"]]), json!([1, false, "citric acid"]));
    assert_eq!(story(&agent, 3).await, ["raised", "acknowledged", "cleared"]);
}
