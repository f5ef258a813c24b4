//! The masters by number, their ports by alias, and the names that callers have given them.

use std::{collections::BTreeMap, io};

use fieldtap_api::replace_file;
use fieldtap_model::{DeviceKey, Identity, State};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::{fs, sync::Mutex};

use super::error::{Code, Result};
use crate::agent::{Agent, RunningConnector};

const NAMES_FILE: &str = "iolink-json.json";

/// Held from reading a file to replacing it.
pub static CHANGING: Mutex<()> = Mutex::const_new(());

/// What is kept for one master.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Names {
    /// By the standard's key, such as `locationTag`.
    pub tags: BTreeMap<String, String>,
    pub aliases: BTreeMap<u8, String>,
}

impl Names {
    async fn load(agent: &Agent, connector: &str) -> Result<Self> {
        let path = agent.config().state_dir(connector).join(NAMES_FILE);
        match fs::read(&path).await.and_then(|text| Ok(serde_json::from_slice(&text)?)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Self::default()),
            names => names.map_err(|error| Code::Internal.because(format!("cannot read {}: {error}", path.display()))),
        }
    }

    /// The caller holds [`CHANGING`].
    pub async fn change(agent: &Agent, connector: &str, change: impl FnOnce(&mut Self)) -> Result<()> {
        let mut names = Self::load(agent, connector).await?;
        change(&mut names);
        let path = agent.config().state_dir(connector).join(NAMES_FILE);
        let written = replace_file(path.clone(), json!(names).to_string().into()).await;
        written.map_err(|error| Code::Internal.because(format!("cannot write {}: {error}", path.display())))
    }
}

pub struct Port {
    pub master: usize,
    pub number: u8,
    pub key: DeviceKey,
    pub alias: String,
    pub is_unreachable: bool,
    pub reads_pin2: bool,
}

impl Port {
    pub fn default_alias(&self) -> String {
        format!("master{}port{}", self.master, self.number)
    }
}

pub struct Master {
    pub number: usize,
    pub key: DeviceKey,
    /// As it was last heard.
    pub identity: Identity,
    pub names: Names,
    pub ports: Vec<Port>,
}

/// Whether it has the form `masterNportM`, which is kept for the defaults.
pub fn is_default_alias(alias: &str) -> bool {
    let numbers = alias.strip_prefix("master").and_then(|rest| rest.split_once("port"));
    numbers.is_some_and(|(master, port)| master.parse::<usize>().is_ok() && port.parse::<u8>().is_ok())
}

impl Master {
    /// Its ports have the config's names as their aliases, or none.
    fn new(number: usize, name: &str, connector: &RunningConnector, names: Names) -> Self {
        let settings = json!(connector.plan.settings.get("ports"));
        let configured = |device: &str| {
            let mut ports = settings.as_object().into_iter().flatten();
            ports.find(|(_, port)| port["name"] == device)?.0.parse().ok()
        };
        let (key, mut identity, mut ports) = (DeviceKey::new(name, DeviceKey::MASTER), Identity::default(), Vec::new());
        for device in connector.recorder.devices() {
            let own = device.key.device();
            if device.key == key {
                identity = device.meta().map(|meta| meta.identity.clone()).unwrap_or_default();
            } else if let Some(port) = configured(own).or_else(|| own.strip_prefix("port")?.parse().ok()) {
                ports.push(Port {
                    master: number,
                    number: port,
                    alias: configured(own).map(|_: u8| own.to_owned()).unwrap_or_default(),
                    is_unreachable: device.state() == State::Unreachable,
                    reads_pin2: device.meta().is_some_and(|meta| meta.signals.contains_key("pin2")),
                    key: device.key,
                });
            }
        }
        ports.sort_by_key(|port| port.number);
        Self { number, key, identity, names, ports }
    }

    pub fn port(&self, number: &str) -> Result<&Port> {
        let port = self.ports.iter().find(|port| number.parse() == Ok(port.number));
        port.ok_or_else(|| Code::PortNotFound.because(format!("master {} has no port {number:?}", self.number)))
    }
}

pub struct Plant {
    pub masters: Vec<Master>,
}

impl Plant {
    pub async fn survey(agent: &Agent) -> Result<Self> {
        let mut masters = Vec::new();
        // The config decides the numbers, so that they hold while a reload restarts a connector.
        for (name, plan) in &agent.config().connectors {
            if plan.connector.commands().iter().any(|spec| spec.name == "identify_master") {
                let restarting = || Code::Communication.because(format!("{name} is being started; try again"));
                let connector = agent.connector(name).ok_or_else(restarting)?;
                masters.push(Master::new(masters.len() + 1, name, &connector, Names::load(agent, name).await?));
            }
        }
        let mut uses = BTreeMap::<String, u32>::new();
        for master in &mut masters {
            for port in &mut master.ports {
                port.alias = master.names.aliases.get(&port.number).unwrap_or(&port.alias).clone();
                *uses.entry(port.alias.clone()).or_default() += 1;
            }
        }
        for port in masters.iter_mut().flat_map(|master| &mut master.ports) {
            if port.alias.is_empty() || is_default_alias(&port.alias) || uses.get(&port.alias) != Some(&1) {
                port.alias = port.default_alias();
            }
        }
        Ok(Self { masters })
    }

    pub fn master(&self, number: &str) -> Result<&Master> {
        let master = self.masters.iter().find(|master| number.parse() == Ok(master.number));
        master.ok_or_else(|| Code::MasterNotFound.because(format!("there are {} masters", self.masters.len())))
    }

    pub fn ports(&self) -> impl Iterator<Item = &Port> {
        self.masters.iter().flat_map(|master| &master.ports)
    }

    pub fn by_alias(&self, alias: &str) -> Result<&Port> {
        let port = self.ports().find(|port| port.alias == alias || port.default_alias() == alias);
        port.ok_or_else(|| Code::AliasNotFound.because(format!("no device is named {alias:?}; /devices lists them")))
    }
}
