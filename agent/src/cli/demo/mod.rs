//! `fieldtap demo`.

mod past;
mod plant;

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result};
use fieldtap_model::{Timestamp, ValueType};

use self::plant::Plant;
use super::{
    run::{self, Termination},
    say, toml_text,
};
use crate::{
    agent::Agent,
    config::{Config, Source},
    logging::{self, Level, LogConfig},
    roles::new_token,
    setup,
};

const DEFAULT_LISTEN: &str = "127.0.0.1:8080";
const PRINT_INTERVAL: Duration = Duration::from_secs(3);
/// The most values that are printed of one device.
const SHOWN_SIGNALS: usize = 4;

#[derive(clap::Args)]
pub struct Demo {
    /// The address of the API [default: 127.0.0.1:8080, or a free port if that is taken]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Keeps the history here [default: a folder that is removed at the end]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// Also publishes to this MQTT broker, such as mqtt://localhost:1883
    #[arg(long, value_name = "URL")]
    mqtt: Option<String>,
    /// Also publishes to this NATS server, such as nats://localhost:4222
    #[arg(long, value_name = "URL")]
    nats: Option<String>,
}

impl Demo {
    pub async fn run(self) -> Result<()> {
        let mut termination = Termination::listen()?;
        logging::start(&LogConfig { level: Level::Warn, ..LogConfig::default() });
        let scratch = tempfile::Builder::new().prefix("fieldtap-demo-").tempdir().context("cannot make a folder")?;
        fieldtap_simulator::sensors::write_iodds(&scratch.path().join("iodd"))?;
        let (mut plant, token, start) = (Plant::start().await?, new_token()?, Timestamp::now());
        let config = self.config(scratch.path(), &token);
        let (agent, url) = run::start(Config::new(&Source::parse(&(config.clone() + &plant.config))?)?).await?;
        // Rules and publishers come after the past, which is neither to be raised nor sent.
        if agent.store.history().series(|device, _| device.connector() == "counters").is_empty() {
            past::record(&agent, std::mem::take(&mut plant.twins), start).await?;
        }
        setup::load(&agent, Source::parse(&(config + &self.publishers() + &plant.config + &plant.rules))?).await?;
        let link = run::sign_in_link(&url, &token);
        say(format!(
            "fieldtap is collecting from a simulated plant at {url}\n\n  \
             {url}/api/v1/devices\n  \
             {url}/api/v1/history?connector=press&device=oil&signal=temperature\n  \
             {url}/metrics\n\nCommands take the token {token}. Ctrl-C stops.\n\n\
             Open the web UI, signed in: {link}"
        ))?;
        let mut wait = Duration::from_millis(500);
        while tokio::time::timeout(wait, termination.wait()).await.is_err() {
            // The agent goes on for a user who has closed the pipe.
            let _ = say(format!("{}\n\n  {link}", live_values(&agent)));
            wait = PRINT_INTERVAL;
        }
        agent.stop().await
    }

    fn config(&self, scratch: &std::path::Path, token: &str) -> String {
        let free = || if std::net::TcpListener::bind(DEFAULT_LISTEN).is_ok() { DEFAULT_LISTEN } else { "127.0.0.1:0" };
        let listen = toml_text(self.listen.as_deref().unwrap_or_else(|| free()));
        let data_dir = self.data_dir.clone().unwrap_or_else(|| scratch.join("data"));
        let [data_dir, iodds] = [data_dir, scratch.join("iodd")].map(|path| toml_text(&path.to_string_lossy()));
        format!(
            "agent = {{ name = 'demo', data_dir = {data_dir}, iodd_dirs = [{iodds}] }}
             http.listen = {listen}
             clients.demo = {{ token = '{token}', role = 'master-superuser' }}\n"
        )
    }

    fn publishers(&self) -> String {
        let mut config = String::new();
        for (kind, url) in [("mqtt", &self.mqtt), ("nats", &self.nats)] {
            if let Some(url) = url {
                config += &format!("publishers.{kind} = {{ type = '{kind}', url = {} }}\n", toml_text(url));
            }
        }
        config
    }
}

fn live_values(agent: &Agent) -> String {
    let mut text = String::new();
    for device in agent.devices() {
        let is_switch = |name: &str| {
            device.meta().and_then(|m| m.signals.get(name)).is_some_and(|s| s.value_type == ValueType::Boolean)
        };
        let mut signals: Vec<_> = device.readings().flat_map(|(_, reading)| reading.signals()).collect();
        signals.sort_by_key(|(column, _)| is_switch(&column.name));
        let shown = signals.iter().take(SHOWN_SIGNALS).map(|(column, value)| {
            format!("{} {value} {}", column.name, column.unit.as_deref().unwrap_or_default()).trim_end().to_owned()
        });
        let values =
            if signals.is_empty() { device.state().as_str().to_owned() } else { shown.collect::<Vec<_>>().join(", ") };
        text += &format!("\n  {:20} {}", device.key.to_string(), logging::printable(&values));
    }
    text
}
