//! A program as a connector.

use crate::support::{Agent, until};

async fn agent_with(script: &str, more: &str) -> Agent {
    let config = format!("[connectors.tank]\ntype = 'exec'\ncommand = ['sh', 'tank.sh']\n{more}");
    Agent::start_with(&config, |dir| std::fs::write(dir.join("tank.sh"), script).unwrap()).await
}

#[tokio::test]
async fn good_lines_are_recorded_bad_ones_counted_and_the_program_ends_with_the_agent() {
    let script = r#"
        echo 'no JSON'; head -c 70000 /dev/zero | tr '\0' x; echo
        echo '{"values":{"level":1.5},"units":{"level":"m"}}'; echo '{"values":{"text":"=1+1"}}'
        sleep 600 & echo $! > child; wait"#;
    let mut agent = agent_with(script, "").await;
    assert_eq!(agent.shows("tank/sensor", "/signals/text/value", "=1+1").await["signals"]["level"]["value"], 1.5);
    assert_eq!(agent.metric("fieldtap_connector_errors_total").await, Some(2.0));
    let csv = "/api/v1/history?connector=tank&device=sensor&signal=text&format=csv";
    until("text that is no formula", async || agent.text(csv).await.contains("'=1+1")).await;

    let child = std::fs::read_to_string(agent.path("child")).unwrap();
    assert!(agent.process.end("TERM").await.success());
    let state = || std::fs::read_to_string(format!("/proc/{}/stat", child.trim()));
    until("the program's child to end", async || state().map_or(true, |stat| stat.contains(") Z "))).await;
}

#[tokio::test]
async fn a_program_that_ends_or_falls_silent_loses_its_values_and_is_started_again() {
    for (rest, reason) in
        [("echo 'no cable' >&2; exit 3", "exit status: 3: no cable"), ("sleep 600", "printed nothing")]
    {
        let agent = agent_with(&format!("echo '{{\"values\":{{\"level\":1}}}}'; {rest}"), "timeout = '1s'").await;
        let ends = agent.events("kind=disconnected", 2).await;
        assert!(ends.iter().any(|end| end["data"]["reason"].as_str().unwrap().contains(reason)), "{ends:?}");
        assert!(agent.history("tank/sensor/level").await[1].1.is_null());
    }
}
