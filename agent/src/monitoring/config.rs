//! Reads the sections of monitoring.

use std::{collections::BTreeMap, sync::Arc};

use fieldtap_monitoring::{Fault, Plan, Routing, Sections};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use super::{
    Notifier,
    mail::{Mail, MailConfig},
    webhook::{Webhook, WebhookConfig},
};
use crate::config::{Kind, Result, Section, keys};

type Build = fn(&Section) -> Result<Notifier>;

pub const KINDS: &[&Kind<Build>] = &[
    &Kind {
        name: "email",
        keys: &[keys::<MailConfig>, keys::<fieldtap_api::tls::ClientTls>],
        port_keys: None,
        build: |section| Ok(Notifier::Mail(Arc::new(section.accept(Mail::new(section.get()?, &section.get()?))?))),
    },
    &Kind {
        name: "webhook",
        keys: &[keys::<WebhookConfig>, keys::<fieldtap_api::tls::ClientTls>],
        port_keys: None,
        build: |section| Ok(Notifier::Webhook(section.accept(Webhook::new(section.get()?, &section.get()?))?)),
    },
];

pub struct MonitoringPlan {
    pub(super) engine: Plan,
    pub(super) notifiers: BTreeMap<String, Notifier>,
}

fn named<T: DeserializeOwned + JsonSchema>(root: &Section, key: &str) -> Result<BTreeMap<String, T>> {
    let read = |mut section: Section| {
        section.prepare(&[keys::<T>], &[])?;
        Ok((section.name().to_owned(), section.get()?))
    };
    root.tables(key)?.into_iter().map(read).collect()
}

pub fn plan(root: &Section) -> Result<MonitoringPlan> {
    let mut sections = Sections {
        connectors: root.tables("connectors")?.iter().map(|section| section.name().to_owned()).collect(),
        alarms: named(root, "alarms")?,
        calculated: named(root, "calculated")?,
        counters: named(root, "counters")?,
        maintenance: named(root, "maintenance")?,
        notifications: BTreeMap::new(),
    };
    let mut notifiers = BTreeMap::new();
    for mut section in root.tables("notifications")? {
        let kind = section.kind(KINDS, &[keys::<Routing>])?;
        notifiers.insert(section.name().to_owned(), (kind.build)(&section)?);
        sections.notifications.insert(section.name().to_owned(), section.get()?);
    }
    match Plan::new(sections) {
        Ok(engine) => Ok(MonitoringPlan { engine, notifiers }),
        Err(Fault { section, name, key, reason }) => Err(root.table(section)?.table(&name)?.error(key, reason)),
    }
}
