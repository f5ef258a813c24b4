//! The config: `source` reads it, `section` checks it key by key, and `reference` documents it from the same types.

pub mod reference;
mod section;
mod settings;
mod source;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, path::PathBuf};

pub use self::{
    section::{Keys, Kind, Section, keys, nearest, properties},
    settings::{AgentConfig, StorageConfig},
    source::Source,
};
use crate::{
    connectors::{self, ConnectorPlan},
    gateway::GatewayConfig,
    http::HttpConfig,
    iodds::FinderConfig,
    logging::LogConfig,
    monitoring::{self, MonitoringPlan},
    plant::Plant,
    publishers::{self, PublisherPlan},
    roles::{Caller, Client, ClientConfig, TokenHash},
};

/// Names the file or variable, the key, and what is wrong with it.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
    /// The section, the name within it, and the key, as far as they are known.
    pub path: Vec<String>,
    pub reason: String,
}

impl Error {
    fn new(message: String) -> Self {
        Self { reason: message.clone(), message, path: Vec::new() }
    }
}

pub type Result<T> = std::result::Result<T, Error>;

/// The sections that stand once.
const SINGLE: &[(&str, Keys)] = &[
    ("agent", keys::<AgentConfig>),
    ("http", keys::<HttpConfig>),
    ("storage", keys::<StorageConfig>),
    ("gateway", keys::<GatewayConfig>),
    ("iodd_finder", keys::<FinderConfig>),
    ("log", keys::<LogConfig>),
];
const NAMED: &[&str] = &[
    "connectors",
    "publishers",
    "clients",
    "plant",
    "alarms",
    "notifications",
    "calculated",
    "counters",
    "maintenance",
];

pub const NO_CONNECTOR: &str = "no connector is configured, so nothing is collected. Add one in the web UI, or to fieldtap.toml \
    as [connectors.NAME] with type = \"iotcore\" and address = \"ADDRESS OF THE MASTER\", or let `fieldtap init ADDRESS` write it";

pub struct Config {
    pub source: Source,
    pub agent: AgentConfig,
    pub plant: Plant,
    pub http: HttpConfig,
    pub storage: StorageConfig,
    pub gateway: GatewayConfig,
    pub iodd_finder: FinderConfig,
    pub log: LogConfig,
    pub connectors: BTreeMap<String, ConnectorPlan>,
    pub publishers: BTreeMap<String, PublisherPlan>,
    pub clients: Vec<Client>,
    pub monitoring: MonitoringPlan,
}

fn plans<T>(root: &Section, key: &str, plan: fn(Section) -> Result<T>) -> Result<BTreeMap<String, T>> {
    root.tables(key)?.into_iter().map(|section| Ok((section.name().to_owned(), plan(section)?))).collect()
}

impl Config {
    /// Reads the files that the config names, and uses no network.
    pub fn new(source: &Source) -> Result<Self> {
        let mut root = Section::root(source);
        root.prepare(&[], &SINGLE.iter().map(|(name, _)| *name).chain(NAMED.iter().copied()).collect::<Vec<_>>())?;
        let config = Self {
            source: source.clone(),
            agent: root.plain("agent")?,
            plant: Plant::new(&root)?,
            http: root.plain("http")?,
            storage: root.plain("storage")?,
            gateway: root.plain("gateway")?,
            iodd_finder: root.plain("iodd_finder")?,
            log: root.plain("log")?,
            connectors: plans(&root, "connectors", connectors::plan)?,
            publishers: plans(&root, "publishers", publishers::plan)?,
            clients: clients(&root)?,
            monitoring: monitoring::plan(&root)?,
        };
        root.table("agent")?.check_name("name", &config.agent.name)?;
        root.table("iodd_finder")?.accept(config.iodd_finder.check())?;
        root.table("storage")?.accept(config.storage.check())?;
        root.table("http")?.accept(config.http.tls())?;
        Ok(config)
    }

    pub fn iodd_folders(&self) -> Vec<PathBuf> {
        // The default folder is optional, and that for uploads is made with the first one.
        let is_wanted = |dir: &PathBuf| dir.exists() || !dir.ends_with("iodd");
        self.agent.iodd_dirs.iter().cloned().chain([self.uploaded_iodds()]).filter(is_wanted).collect()
    }

    /// Where uploaded and fetched IODDs are kept.
    pub fn uploaded_iodds(&self) -> PathBuf {
        self.agent.data_dir.join("iodd")
    }

    /// Where a connector keeps what must outlast a restart.
    pub fn state_dir(&self, connector: &str) -> PathBuf {
        let name = percent_encoding::utf8_percent_encode(connector, percent_encoding::NON_ALPHANUMERIC).to_string();
        self.agent.data_dir.join("connectors").join(name)
    }

    /// Everyone who has a role.
    pub fn callers(&self) -> Vec<Caller> {
        let clients = self.clients.iter().map(|client| (client.name.as_str(), client.role));
        let by_http = clients.chain(self.http.anonymous.map(|role| (crate::http::ANONYMOUS, role)));
        let by_http = by_http.map(|(name, role)| Caller { name: name.to_owned(), role, interface: "http" });
        by_http.chain(self.publishers.keys().filter_map(|name| self.caller_behind(name))).collect()
    }

    /// Whoever sends commands through a publisher's broker.
    pub fn caller_behind(&self, publisher: &str) -> Option<Caller> {
        let plan = self.publishers.get(publisher)?;
        Some(Caller { name: format!("publisher:{publisher}"), role: plan.role?, interface: plan.kind })
    }
}

fn clients(root: &Section) -> Result<Vec<Client>> {
    let mut clients: Vec<Client> = Vec::new();
    for mut section in root.tables("clients")? {
        section.prepare(&[keys::<ClientConfig>], &[])?;
        let config: ClientConfig = section.get()?;
        if [crate::http::ANONYMOUS, "gateway"].contains(&section.name()) || section.name().starts_with("publisher:") {
            return Err(section.error("", "this name is reserved"));
        }
        let token = match (&config.token, &config.token_hash) {
            (Some(token), None) if !token.expose().trim().is_empty() => TokenHash::of(token.expose().trim()),
            (None, Some(hash)) => TokenHash::parse(hash.expose())
                .ok_or_else(|| section.error("token_hash", "it must be as `fieldtap token` prints it"))?,
            _ => {
                return Err(
                    section.error("token", "a client needs either token or token_hash; `fieldtap token` makes them")
                );
            }
        };
        if let Some(twin) = clients.iter().find(|client| client.token.matches(&token)) {
            return Err(section.error("token", format!("the client {:?} has the same token", twin.name)));
        }
        clients.push(Client { name: section.name().to_owned(), role: config.role, token });
    }
    Ok(clients)
}
