//! Where settings come from: a TOML file, with `FIELDTAP_SECTION__KEY` variables over it.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::Read,
    path::{Path, PathBuf},
};

use figment::{
    Figment,
    providers::{Env, Format, Toml},
    value::{Dict, Value},
};

use super::{Error, Result};

const PREFIX: &str = "FIELDTAP_";
const DEFAULT_FILES: [&str; 2] = ["fieldtap.toml", "/etc/fieldtap/fieldtap.toml"];
const MAX_FILE_SIZE: u64 = 4 << 20;

#[derive(Clone, Default)]
pub struct Source {
    pub file: Option<PathBuf>,
    pub tree: Dict,
    /// The variable that set a key, by the key's path.
    variables: BTreeMap<Vec<String>, String>,
    /// The section and name of each table that the web UI has set.
    stored: BTreeSet<[String; 2]>,
}

/// A small text file, however it was saved.
pub fn read_text(path: &Path) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_SIZE {
        return Err(std::io::Error::other(format!("it is larger than the limit of {} MiB", MAX_FILE_SIZE >> 20)));
    }
    Ok(fieldtap_model::text::decode(&bytes).replace("\r\n", "\n").replace('\r', "\n"))
}

impl Source {
    /// The given file, else the first default file that exists, else the environment alone.
    pub fn load(file: Option<&Path>) -> Result<Self> {
        let default = || DEFAULT_FILES.iter().map(PathBuf::from).find(|path| path.exists());
        let mut source = Self { file: file.map(Path::to_owned).or_else(default), ..Self::default() };
        if let Some(path) = &source.file {
            let text =
                read_text(path).map_err(|error| Error::new(format!("cannot read {}: {error}", path.display())))?;
            source.tree = Self::parse(&text).map_err(|error| Error::new(format!("{}: {error}", path.display())))?.tree;
        }
        // Variables without `__` are no settings: Kubernetes, for one, sets FIELDTAP_PORT.
        for (key, value) in Env::prefixed(PREFIX).filter(|key| key.as_str().contains("__")).iter() {
            source.set(key.as_str(), value);
        }
        Ok(source)
    }

    pub fn parse(text: &str) -> Result<Self> {
        let tree = Figment::from(Toml::string(text)).extract().map_err(|error| {
            // The parser quotes the line, which may hold a password.
            let message = error.kind.to_string();
            let is_quote =
                |line: &&str| line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ').starts_with('|');
            let (quoted, mut words): (Vec<&str>, Vec<&str>) = message.lines().partition(is_quote);
            if quoted.concat().contains(['\u{a0}', '“', '”', '„']) {
                words.push("the line has a non-breaking space or curly quotes; type it again in a plain editor");
            }
            Error::new(words.join(": "))
        })?;
        Ok(Self { tree, ..Self::default() })
    }

    /// The value stays text until its key's type is known, so that the password 007 is not read as 7.
    fn set(&mut self, name: &str, value: String) {
        let (mut path, mut place) = (Vec::new(), &mut self.tree);
        let mut parts = name.split("__").peekable();
        while let Some(part) = parts.next() {
            // A variable cannot spell `Line-1`, and finds it as `LINE_1`.
            let is_meant = |key: &&String| key.to_lowercase().replace(['-', '.', ' '], "_") == part;
            let key = place.keys().find(is_meant).cloned().unwrap_or_else(|| part.to_owned());
            path.push(key.clone());
            if parts.peek().is_none() {
                place.insert(key, value.into());
                break;
            }
            let inner = place.entry(key).or_insert_with(|| Dict::new().into());
            if inner.as_dict().is_none() {
                *inner = Dict::new().into();
            }
            let Value::Dict(_, dict) = inner else { break };
            place = dict;
        }
        self.variables.insert(path, format!("{PREFIX}{}", name.to_uppercase()));
    }

    pub fn table(&self, section: &str, name: &str) -> Option<&Value> {
        self.tree.get(section)?.as_dict()?.get(name)
    }

    /// Adds a named table that was set in the web UI.
    pub fn add_stored(&mut self, section: &str, name: &str, table: Value) {
        if let Value::Dict(_, tables) = self.tree.entry(section.to_owned()).or_insert_with(|| Dict::new().into()) {
            tables.insert(name.to_owned(), table);
            self.stored.insert([section, name].map(str::to_owned));
        }
    }

    pub fn is_stored(&self, path: &[String]) -> bool {
        path.first_chunk().is_some_and(|table| self.stored.contains(table))
    }

    pub fn is_variable(&self, path: &[String]) -> bool {
        self.variables.contains_key(path)
    }

    /// The variable or file that a key stems from.
    pub fn origin(&self, path: &[String]) -> String {
        if self.is_stored(path) {
            return "the web UI".to_owned();
        }
        let below = || self.variables.iter().find(|(set, _)| set.starts_with(path)).map(|(_, name)| name.clone());
        let file = self.file.as_ref().map(|file| file.display().to_string());
        let only_variables = file.is_none() || path.len() == 1;
        let variable = self.variables.get(path).cloned().or_else(|| below().filter(|_| only_variables));
        variable.or(file).unwrap_or_else(|| "the config".to_owned())
    }

    /// Paths are relative to the file.
    pub fn resolve(&self, path: &str) -> PathBuf {
        self.file.as_deref().and_then(Path::parent).unwrap_or(Path::new("")).join(path)
    }
}
