//! One request: who sends it, its query and its body.

use std::{collections::HashMap, str::FromStr, sync::Arc};

use axum::{
    body::{Body, Bytes},
    extract::Query,
    http::Uri,
};
use fieldtap_model::{Access, Command, CommandError, DeviceKey, ErrorKind};
use parking_lot::Mutex;
use serde_json::{Value as Json, json};

use super::error::{Code, Result};
use crate::{agent::Agent, gateway, http::commands::read_body, roles::Caller};

const MAX_JSON: usize = 256 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    ByteArray,
    Iodd,
}

pub struct Call {
    pub agent: Arc<Agent>,
    caller: Caller,
    query: HashMap<String, String>,
    body: Mutex<Body>,
}

impl Call {
    pub fn new(agent: Arc<Agent>, caller: Caller, uri: &Uri, body: Body) -> Result<Self> {
        let Query(query) = Query::try_from_uri(uri).map_err(|error| Code::QueryValue.because(error))?;
        Ok(Self { agent, caller, query, body: body.into() })
    }

    pub fn allow_query(&self, names: &[&str]) -> Result<()> {
        let wrong = self.query.keys().find(|name| !names.contains(&name.as_str()));
        wrong.map_or(Ok(()), |name| Err(Code::QueryName.because(format!("this operation takes no {name:?}"))))
    }

    pub fn query<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        let parse = |text: &String| text.parse().map_err(|_| Code::QueryValue.because(format!("{name} is {text:?}")));
        self.query.get(name).map(parse).transpose()
    }

    pub fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let wrong = || Code::QueryValue.because(super::body::one_of(name, choices));
        let choose = |text: &String| choices.iter().find(|(choice, _)| choice == text).map(|found| found.1);
        self.query.get(name).map(|text| choose(text).ok_or_else(wrong)).transpose()
    }

    pub fn format(&self) -> Result<Format> {
        let format = self.choice("format", &[("byteArray", Format::ByteArray), ("iodd", Format::Iodd)])?;
        Ok(format.unwrap_or(Format::ByteArray))
    }

    pub async fn bytes(&self, limit: usize, too_large: Code) -> Result<Bytes> {
        let body = std::mem::take(&mut *self.body.lock());
        let bytes = read_body(body, limit).await.map_err(|error| too_large.because(error.message()))?;
        if bytes.trim_ascii().is_empty() {
            Err(Code::NoContent.because("this operation needs a body"))
        } else {
            Ok(bytes)
        }
    }

    pub async fn json(&self) -> Result<Json> {
        let text = fieldtap_model::text::decode(&self.bytes(MAX_JSON, Code::OutOfBounds).await?);
        serde_json::from_str(&text).map_err(|error| Code::Parsing.because(error))
    }

    pub async fn run(&self, device: &DeviceKey, name: &str, args: Json) -> Result<Json> {
        Ok(gateway::execute(&self.agent, self.caller.clone(), device.clone(), Command::new(name, args)).await?)
    }

    pub fn demand(&self, access: Access) -> Result<()> {
        let role = self.caller.role;
        if role.allows(access) {
            Ok(())
        } else {
            Err(Code::PermissionDenied.because(format!("the role {role} may not do this")))
        }
    }

    /// Runs a change of what the agent itself keeps, for a role with this access, and audits it.
    pub async fn change(
        &self,
        access: Access,
        device: &DeviceKey,
        command: Command,
        change: impl Future<Output = Result<()>>,
    ) -> Result<Json> {
        let result = match self.demand(access) {
            Ok(()) => change.await,
            refusal => refusal,
        };
        let outcome = result.as_ref().map(|()| json!({})).map_err(|error| {
            let kind = if error.code == Code::PermissionDenied { ErrorKind::Forbidden } else { ErrorKind::Invalid };
            CommandError::new(kind, &error.detail)
        });
        gateway::audit(&self.agent, &self.caller, device, &command, &outcome);
        result.map(|()| Json::Null)
    }
}
