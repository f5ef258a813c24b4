//! The types of publisher, and how each is built from its section of the config.

use std::sync::Arc;

use fieldtap_api::tls::ClientTls;
use fieldtap_publishers::{Filter, Publisher, mqtt, nats, otlp, postgres, remote_write, sparkplug};
use figment::value::Dict;

use crate::{
    config::{Keys, Kind, Result, Section, keys},
    roles::Role,
};

pub type Build = fn(&Section) -> Result<Arc<dyn Publisher>>;

pub fn kinds() -> Vec<&'static Kind<Build>> {
    KINDS.iter().collect()
}

const KINDS: &[Kind<Build>] = &[
    Kind {
        name: "mqtt",
        keys: &[keys::<mqtt::Config>, keys::<ClientTls>, keys::<Commands>],
        port_keys: None,
        build: |section| Ok(Arc::new(section.accept(mqtt::Mqtt::new(section.get()?, &section.get()?))?)),
    },
    Kind {
        name: "nats",
        keys: &[keys::<nats::Config>, keys::<ClientTls>, keys::<Commands>],
        port_keys: None,
        build: |section| Ok(Arc::new(section.accept(nats::Nats::new(section.get()?, &section.get()?))?)),
    },
    Kind {
        name: "remote-write",
        keys: &[keys::<remote_write::Config>, keys::<ClientTls>],
        port_keys: None,
        build: |section| Ok(Arc::new(section.accept(remote_write::RemoteWrite::new(section.get()?, &section.get()?))?)),
    },
    Kind {
        name: "postgres",
        keys: &[keys::<postgres::Config>, keys::<ClientTls>],
        port_keys: None,
        build: |section| Ok(Arc::new(section.accept(postgres::Postgres::new(section.get()?, &section.get()?))?)),
    },
    Kind {
        name: "sparkplug",
        keys: &[keys::<sparkplug::Config>, keys::<ClientTls>],
        port_keys: None,
        build: |section| Ok(Arc::new(section.accept(sparkplug::Sparkplug::new(section.get()?, &section.get()?))?)),
    },
    Kind {
        name: "otlp",
        keys: &[keys::<otlp::Config>, keys::<ClientTls>],
        port_keys: None,
        build: |section| Ok(Arc::new(section.accept(otlp::Otlp::new(section.get()?, &section.get()?))?)),
    },
];

pub const COMMON_KEYS: &[Keys] = &[keys::<Filter>];

#[derive(serde::Deserialize, schemars::JsonSchema)]
struct Commands {
    /// Takes commands through this broker, in this role. Whoever can publish there has it. Default: no commands.
    role: Option<Role>,
}

#[derive(Clone)]
pub struct PublisherPlan {
    pub kind: &'static str,
    pub publisher: Arc<dyn Publisher>,
    pub filter: Filter,
    pub role: Option<Role>,
    /// Its whole section, by which a reload sees whether it has changed.
    pub settings: Dict,
}

pub fn plan(mut section: Section) -> Result<PublisherPlan> {
    let kind = section.kind(&kinds(), COMMON_KEYS)?;
    let (publisher, filter) = ((kind.build)(&section)?, section.get()?);
    let Commands { role } = section.get()?;
    if role.is_some() {
        section.only_in_file("role")?;
    }
    Ok(PublisherPlan { kind: kind.name, publisher, filter, role, settings: section.into_settings() })
}
