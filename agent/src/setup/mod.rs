//! What is set in the web UI: named tables of the config, kept in the data folder and laid under the config file.

pub mod secrets;
mod stored;
pub mod trial;

use std::{collections::BTreeMap, sync::Arc};

use anyhow::{Context, Result};
use fieldtap_model::Access;
use figment::value::Value;
use serde_json::{Value as Json, json};
use tokio::sync::Mutex;

use self::stored::Tables;
use crate::{
    agent::Agent,
    config::{self, Config, Source},
    roles::{Role, TokenHash, new_token},
};

/// The sections that the web UI edits, and what a role must allow for it.
pub const SECTIONS: &[(&str, Access)] = &[
    ("connectors", Access::Configuration),
    ("publishers", Access::Configuration),
    ("notifications", Access::Configuration),
    ("alarms", Access::Parameter),
    ("calculated", Access::Parameter),
    ("counters", Access::Parameter),
    ("maintenance", Access::Parameter),
    ("plant", Access::Parameter),
];
const MOST_TABLES: usize = 4000;
/// The client that an empty agent makes for its first user.
const FIRST_CLIENT: &str = "setup";

/// Why a stored table is not in force, by its section and name.
type Problems = BTreeMap<(String, String), String>;

#[derive(Default)]
struct State {
    /// The config file and the environment.
    base: Source,
    tables: Tables,
    problems: Problems,
    /// Why the stored settings cannot be read. They are then never overwritten.
    failure: Option<String>,
}

/// Its lock lets one change of the config happen at a time.
#[derive(Default)]
pub struct Setup(Mutex<State>);

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Conflict(String),
    #[error("there is no such entry")]
    Missing,
    #[error("{}", .0.reason)]
    Invalid(config::Error),
    #[error("type it again: a secret is kept only while its address stays the same")]
    SecretNeeded(String),
    #[error("{0:#}")]
    Failed(anyhow::Error),
}

/// The config with the stored tables, less those in `problems`.
fn combine(base: &Source, tables: &Tables, problems: &Problems) -> config::Result<Config> {
    let mut source = base.clone();
    for (section, name, table) in tables.iter().flat_map(|(s, all)| all.iter().map(move |(n, table)| (s, n, table))) {
        if !problems.contains_key(&(section.clone(), name.clone())) {
            source.add_stored(section, name, Value::serialize(table).unwrap_or_else(|_| Value::from(false)));
        }
    }
    Config::new(&source)
}

/// A stored table that does not fit the config file is left out, so that it cannot keep the agent from running.
fn combine_what_fits(base: &Source, tables: &Tables) -> config::Result<(Config, Problems)> {
    let mut problems = Problems::new();
    for (section, name) in tables.iter().flat_map(|(section, all)| all.keys().map(move |name| (section, name))) {
        if base.table(section, name).is_some() {
            problems.insert((section.clone(), name.clone()), "the config file has one of this name".to_owned());
        }
    }
    loop {
        let error = match combine(base, tables, &problems) {
            Ok(config) => return Ok((config, problems)),
            Err(error) => error,
        };
        let [section, name, key @ ..] = &error.path[..] else { return Err(error) };
        let (table, is_stored) = ((section.clone(), name.clone()), tables.get(section).and_then(|all| all.get(name)));
        if is_stored.is_none() || problems.contains_key(&table) {
            return Err(error);
        }
        problems.insert(table, key.iter().chain([&error.reason]).cloned().collect::<Vec<_>>().join(": "));
    }
}

impl State {
    fn load(base: Source, data_dir: &std::path::Path) -> Result<(Self, Config)> {
        let read = stored::read(data_dir).map_err(|error| format!("{error:#}"));
        let (failure, tables) = (read.as_ref().err().cloned(), read.unwrap_or_default());
        let (config, problems) = combine_what_fits(&base, &tables)?;
        Ok((Self { base, tables, problems, failure }, config))
    }

    fn warnings(&self) -> Vec<String> {
        let warning = |((section, name), reason): (&(String, String), &String)| {
            crate::logging::printable(&format!("{section}.{name}, set in the web UI, is not in force: {reason}"))
        };
        self.failure.iter().cloned().chain(self.problems.iter().map(warning)).collect()
    }

    /// The tables and the config as they would be with one table set, or with `None` removed.
    fn changed(&self, section: &str, name: &str, table: Option<Json>) -> Result<(Tables, Problems, Config), Refusal> {
        if let Some(failure) = &self.failure {
            return Err(Refusal::Conflict(failure.clone()));
        }
        let (mut tables, mut problems) = (self.tables.clone(), self.problems.clone());
        let before = tables.entry(section.to_owned()).or_default().remove(name);
        if self.base.table(section, name).is_some() && (table.is_some() || before.is_none()) {
            return Err(Refusal::Conflict(format!(
                "{name:?} is set in the config file, and can only be changed there"
            )));
        }
        match table {
            Some(_) if tables.values().map(BTreeMap::len).sum::<usize>() >= MOST_TABLES => {
                return Err(Refusal::Conflict(format!("the web UI keeps at most {MOST_TABLES} entries")));
            }
            Some(mut table) => {
                secrets::restore(&mut table, before.as_ref()).map_err(Refusal::SecretNeeded)?;
                tables.entry(section.to_owned()).or_default().insert(name.to_owned(), table);
            }
            None if before.is_none() => return Err(Refusal::Missing),
            None => {}
        }
        tables.retain(|_, all| !all.is_empty());
        problems.remove(&(section.to_owned(), name.to_owned()));
        let config = combine(&self.base, &tables, &problems).map_err(Refusal::Invalid)?;
        Ok((tables, problems, config))
    }
}

/// The whole config without a running agent, and what is left out of it.
pub fn read(file: &Config) -> Result<(Config, Vec<String>)> {
    let (state, config) = State::load(file.source.clone(), &file.agent.data_dir)?;
    Ok((config, state.warnings()))
}

async fn apply(agent: &Arc<Agent>, mut config: Config) -> Result<()> {
    let running = agent.config();
    (config.agent.data_dir, config.http.listen) = (running.agent.data_dir.clone(), running.http.listen.clone());
    (config.storage, config.log) = (running.storage.clone(), running.log.clone());
    agent.apply(Arc::new(config)).await
}

/// Puts a config file into force, with the stored tables. What needs a restart stays as it is.
pub async fn load(agent: &Arc<Agent>, base: Source) -> Result<()> {
    let mut state = agent.setup.0.lock().await;
    let (loaded, config) = State::load(base, &agent.config().agent.data_dir)?;
    loaded.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    *state = loaded;
    apply(agent, config).await
}

/// Sets a table, or with `None` removes it. It is on the disk before it is in force.
pub async fn change(agent: &Arc<Agent>, section: &str, name: &str, table: Option<Json>) -> Result<(), Refusal> {
    let mut state = agent.setup.0.lock().await;
    let (tables, problems, config) = state.changed(section, name, table)?;
    let saved = stored::write(&agent.config().agent.data_dir, tables.clone()).await;
    saved.context("cannot save the settings").map_err(Refusal::Failed)?;
    (state.tables, state.problems) = (tables, problems);
    apply(agent, config).await.map_err(Refusal::Failed)
}

/// The config as it would be with this table.
pub async fn preview(agent: &Agent, section: &str, name: &str, table: Json) -> Result<Config, Refusal> {
    Ok(agent.setup.0.lock().await.changed(section, name, Some(table))?.2)
}

/// Each entry of a section, from the file and from the web UI, without its secrets.
pub async fn entries(agent: &Agent, section: &str) -> Vec<Json> {
    let state = agent.setup.0.lock().await;
    let in_file = state.base.tree.get(section).and_then(Value::as_dict).into_iter().flatten();
    let in_file = in_file
        .map(|(name, table)| json!({"name": name, "origin": "file", "settings": secrets::masked(&json!(table))}));
    let stored = state.tables.get(section).into_iter().flatten().map(|(name, table)| {
        let problem = state.problems.get(&(section.to_owned(), name.clone()));
        json!({"name": name, "origin": "ui", "settings": secrets::masked(table), "problem": problem})
    });
    in_file.chain(stored).collect()
}

/// Gives an empty agent that nobody may configure its first client, and that client's token.
///
/// Only the token's hash is kept, so this is the one time that it can be shown.
pub async fn first_token(agent: &Arc<Agent>) -> Result<Option<String>> {
    let config = agent.config();
    let has_admin =
        config.clients.iter().any(|client| client.role.allows(Access::Configuration) || client.name == FIRST_CLIENT);
    if has_admin || !config.connectors.is_empty() || config.http.anonymous.is_some() {
        return Ok(None);
    }
    let token = new_token()?;
    let client = json!({"token_hash": TokenHash::of(&token).spelled(), "role": Role::MasterCommissioning});
    change(agent, "clients", FIRST_CLIENT, Some(client)).await?;
    Ok(Some(token))
}
