//! One table of the config. It is checked against the schemas of its types, so that each error names its key.

use figment::{
    Figment,
    error::Kind as Fault,
    providers::Serialized,
    value::{Dict, Value},
};
use schemars::{JsonSchema, generate::SchemaSettings};
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::{
    Error, Result,
    source::{Source, read_text},
};

const LONGEST_NAME: usize = 128;

/// Gives the JSON Schema of a struct whose fields are keys of a section.
pub type Keys = fn() -> Json;

pub fn keys<T: JsonSchema>() -> Json {
    let settings = SchemaSettings::default().with(|settings| settings.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<T>().to_value()
}

/// A value of `type`.
pub struct Kind<Build> {
    pub name: &'static str,
    pub keys: &'static [Keys],
    /// `Some` for an IO-Link master, with what its ports take beyond the usual.
    pub port_keys: Option<&'static [Keys]>,
    pub build: Build,
}

/// The name and schema of each key.
pub fn properties(keys: &[Keys]) -> Vec<(String, Json)> {
    keys.iter().filter_map(|schema| schema()["properties"].as_object().cloned()).flatten().collect()
}

/// Whether a schema, or an alternative within it, has this value under this key.
pub fn declares(schema: &Json, key: &str, value: &str) -> bool {
    let own = schema[key] == value || schema[key].as_array().is_some_and(|all| all.iter().any(|one| one == value));
    let alternatives = ["anyOf", "oneOf"].iter().filter_map(|name| schema[name].as_array()).flatten();
    own || alternatives.into_iter().any(|inner| declares(inner, key, value))
}

pub fn nearest<'a>(wrong: &str, right: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let scored = right.into_iter().map(|name| (strsim::jaro_winkler(&wrong.to_lowercase(), name), name));
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|(score, _)| *score > 0.7).map(|(_, name)| name)
}

fn advice<'a>(wrong: &str, right: impl Iterator<Item = &'a str> + Clone) -> String {
    match nearest(wrong, right.clone()) {
        Some(name) => format!("did you mean `{name}`?"),
        None => format!("there are: {}", right.collect::<Vec<_>>().join(", ")),
    }
}

pub struct Section<'a> {
    source: &'a Source,
    path: Vec<String>,
    dict: Dict,
}

impl<'a> Section<'a> {
    pub fn root(source: &'a Source) -> Self {
        Self { source, path: Vec::new(), dict: source.tree.clone() }
    }

    /// A section in which every key has its default.
    pub fn empty(&self) -> Self {
        Self { source: self.source, path: self.path.clone(), dict: Dict::new() }
    }

    pub fn name(&self) -> &str {
        self.path.last().map_or("", String::as_str)
    }

    pub fn into_settings(self) -> Dict {
        self.dict
    }

    fn path_of(&self, key: &str) -> Vec<String> {
        self.path.iter().cloned().chain((!key.is_empty()).then(|| key.to_owned())).collect()
    }

    /// An error in a key, or with `""` in the section itself.
    pub fn error(&self, key: &str, reason: impl std::fmt::Display) -> Error {
        let path = self.path_of(key);
        let message =
            crate::logging::printable(&format!("{}: {}: {reason}", self.source.origin(&path), path.join(".")));
        Error { message, path, reason: reason.to_string() }
    }

    /// Takes the result of a check that gives the wrong key and the reason.
    pub fn accept<T>(&self, checked: std::result::Result<T, (&'static str, String)>) -> Result<T> {
        checked.map_err(|(key, reason)| self.error(key, reason))
    }

    pub fn check_name(&self, key: &str, name: &str) -> Result<()> {
        if name.trim().is_empty() || name.len() > LONGEST_NAME || matches!(name, "." | "..") {
            return Err(self.error(key, format!("a name has 1 to {LONGEST_NAME} bytes, and more than dots or spaces")));
        }
        Ok(())
    }

    /// The choice that a key names.
    pub fn choose<'c, T>(
        &self,
        key: &str,
        name: &str,
        choices: &'c [T],
        name_of: fn(&T) -> &'static str,
    ) -> Result<&'c T> {
        let unknown = || self.error(key, format!("{name:?} is unknown; {}", advice(name, choices.iter().map(name_of))));
        choices.iter().find(|choice| name_of(choice) == name).ok_or_else(unknown)
    }

    /// The table under a key. It is empty where the key is missing.
    pub fn table(&self, key: &str) -> Result<Self> {
        let path = self.path_of(key);
        match self.dict.get(key).cloned().unwrap_or_else(|| Dict::new().into()) {
            Value::Dict(_, dict) => Ok(Self { source: self.source, path, dict }),
            _ => {
                Err(self
                    .error(key, format!("it must be a table, written with single brackets as [{}]", path.join("."))))
            }
        }
    }

    /// The named tables under a key.
    pub fn tables(&self, key: &str) -> Result<Vec<Self>> {
        let outer = self.table(key)?;
        let named = |(name, value): (&String, &Value)| {
            outer.check_name(name, name)?;
            let misplaced =
                || outer.error(name, format!("it needs a named table, as in [{}.NAME]", outer.path.join(".")));
            value.as_dict().ok_or_else(misplaced).and_then(|_| outer.table(name))
        };
        outer.dict.iter().map(named).collect()
    }

    /// The table under a key, where one type has all of its keys.
    pub fn plain<T: DeserializeOwned + JsonSchema>(&self, key: &str) -> Result<T> {
        let mut section = self.table(key)?;
        section.prepare(&[keys::<T>], &[])?;
        section.get()
    }

    /// Finds the section's `type`, and prepares the section for it.
    pub fn kind<B>(&mut self, kinds: &[&'static Kind<B>], common: &[Keys]) -> Result<&'static Kind<B>> {
        let Some(name) = self.dict.get("type").and_then(Value::as_str) else {
            let names = kinds.iter().map(|kind| kind.name).collect::<Vec<_>>().join(", ");
            return Err(match nearest("type", self.dict.keys().map(String::as_str)).filter(|key| *key != "type") {
                Some(key) => self.error(key, "there is no such key; did you mean `type`?"),
                None => self.error("type", format!("it must be set, to one of: {names}")),
            });
        };
        let kind = *self.choose("type", name, kinds, |kind| kind.name)?;
        let tables: &[&str] = if kind.port_keys.is_some() { &["type", "ports"] } else { &["type"] };
        self.prepare(&[common, kind.keys].concat(), tables)?;
        Ok(kind)
    }

    /// Prepares each of the named tables under a key.
    pub fn prepare_each(&mut self, key: &str, keys: &[Keys]) -> Result<()> {
        let mut prepared = Dict::new();
        for mut section in self.tables(key)? {
            section.prepare(keys, &[])?;
            prepared.insert(section.name().to_owned(), section.dict.into());
        }
        self.dict.insert(key.to_owned(), prepared.into());
        Ok(())
    }

    /// Refuses unknown keys, reads the secrets that are given as files, and brings each value to its key's type.
    pub fn prepare(&mut self, keys: &[Keys], others: &[&str]) -> Result<()> {
        let properties = properties(keys);
        for (key, _) in properties.iter().filter(|(key, schema)| declares(schema, "format", "secret") || key == "url") {
            self.read_secret(key)?;
        }
        let known = properties.iter().map(|(key, _)| key.as_str()).chain(others.iter().copied());
        if let Some(wrong) = self.dict.keys().find(|key| !known.clone().any(|right| right == *key)) {
            return Err(self.error(wrong, format!("there is no such key; {}", advice(wrong, known))));
        }
        for (key, schema) in &properties {
            let given = self.dict.remove(key).map(|value| self.typed(self.path_of(key), schema, value));
            let is_path =
                ["_file", "_dir", "_dirs"].iter().any(|end| key.ends_with(end)) || declares(schema, "format", "path");
            if is_path && given.is_some() {
                self.only_in_file(key)?;
            }
            let default =
                || Value::serialize(&schema["default"]).ok().filter(|_| is_path && !schema["default"].is_null());
            if let Some(value) = given.or_else(default) {
                self.dict.insert(key.clone(), if is_path { self.resolved(value) } else { value });
            }
        }
        Ok(())
    }

    /// Refuses a key where the web UI has set it. Whoever has a token must not get at the machine's files, run
    /// programs, or gain the right to write to devices.
    pub fn only_in_file(&self, key: &str) -> Result<()> {
        if self.source.is_stored(&self.path) {
            return Err(self.error(key, "this can only be set in the config file"));
        }
        Ok(())
    }

    fn read_secret(&mut self, key: &str) -> Result<()> {
        let file_key = format!("{key}_file");
        let Some(file) = self.dict.remove(&file_key) else { return Ok(()) };
        self.only_in_file(&file_key)?;
        match [key, &file_key].map(|key| self.source.is_variable(&self.path_of(key))) {
            [true, false] => return Ok(()),
            [false, true] => {}
            _ if self.dict.contains_key(key) => {
                return Err(self.error(&file_key, format!("`{key}` is set too; keep one")));
            }
            _ => {}
        }
        let path =
            self.source.resolve(file.as_str().ok_or_else(|| self.error(&file_key, "it must be a path in quotes"))?);
        let text = read_text(&path)
            .map_err(|error| self.error(&file_key, format!("cannot read {}: {error}", path.display())))?;
        self.dict.insert(key.to_owned(), text.trim_end_matches('\n').to_owned().into());
        Ok(())
    }

    /// Reads a variable's text by its key's type, and takes one value for a list and `5` for the choice `"5"`.
    fn typed(&self, path: Vec<String>, schema: &Json, value: Value) -> Value {
        let is = |name| declares(schema, "type", name);
        let parsed = |text: &str| text.parse::<Value>().unwrap_or_else(|never| match never {});
        match value {
            Value::String(_, text) if is("array") && !self.source.is_variable(&path) => vec![text].into(),
            Value::String(_, text) if is("array") && !text.trim_start().starts_with('[') => {
                text.split(',').map(|item| item.trim().to_owned()).collect::<Vec<_>>().into()
            }
            Value::String(_, text) if !is("string") && self.source.is_variable(&path) => parsed(&text),
            Value::Num(_, number) if is("string") && schema.get("enum").is_some() => {
                serde_json::json!(number).to_string().into()
            }
            Value::Dict(_, dict) if is("object") => {
                let mut alternatives = std::iter::successors(Some(schema), |s| {
                    s["anyOf"].as_array()?.iter().find(|s| declares(s, "type", "object"))
                });
                let inner = alternatives.find_map(|schema| schema.get("additionalProperties")).unwrap_or(&Json::Null);
                let typed = |(key, value): (String, Value)| {
                    (key.clone(), self.typed([&path[..], &[key]].concat(), inner, value))
                };
                dict.into_iter().map(typed).collect::<Dict>().into()
            }
            other => other,
        }
    }

    fn resolved(&self, value: Value) -> Value {
        match value {
            Value::String(_, path) => self.source.resolve(&path).to_string_lossy().into_owned().into(),
            Value::Array(_, paths) => paths.into_iter().map(|path| self.resolved(path)).collect::<Vec<_>>().into(),
            other => other,
        }
    }

    /// The keys that `T` has, of a section that is prepared.
    pub fn get<T: DeserializeOwned>(&self) -> Result<T> {
        Figment::from(Serialized::defaults(&self.dict)).extract().map_err(|error| {
            let key = error.path.first().map_or("", String::as_str);
            match &error.kind {
                Fault::MissingField(missing) => self.error(missing, "it must be set"),
                Fault::UnknownVariant(wrong, right) => {
                    self.error(key, format!("{wrong:?} is unknown; {}", advice(wrong, right.iter().copied())))
                }
                Fault::InvalidType(found, expected) | Fault::InvalidValue(found, expected) => {
                    let expected = match expected.as_str() {
                        "u8" => "a whole number from 0 to 255",
                        "u16" | "u32" | "u64" | "usize" => "a whole number within its range",
                        "a boolean" => "true or false",
                        "a string" => "text in quotes",
                        other => other,
                    };
                    self.error(key, format!("it must be {expected}, and is {found}"))
                }
                other => self.error(key, other),
            }
        })
    }
}
