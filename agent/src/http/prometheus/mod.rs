//! Prometheus's query API over the history, under `/prometheus`.

mod catalogue;
mod form;
mod render;
mod source;

use std::{
    collections::{BTreeSet, VecDeque},
    sync::{Arc, LazyLock},
    time::{Duration, Instant},
};

use axum::{
    Extension, Router,
    extract::{Path, Request, State},
    http::{StatusCode, header},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::get,
};
use fieldtap_model::Timestamp;
use fieldtap_promql::{Error, Labels, Limits, Query, Result, Source};
use parking_lot::Mutex;
use serde_json::{Value, json};

use self::{form::Form, render::render, source::Stored};
use super::{ApiError, Shared, auth::Standing, queries};
use crate::agent::Agent;

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_SAMPLES: usize = 5_000_000;
static THREADS: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, |cores| cores.get().min(4)));
/// The version whose PromQL is evaluated. Grafana chooses its calls by it.
const PROMETHEUS_VERSION: &str = "3.0.0";

pub struct Failure(StatusCode, &'static str, String);

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let (status, kind) = match error {
            Error::Invalid(_) | Error::Unsupported(_) => (StatusCode::BAD_REQUEST, "bad_data"),
            Error::Execution(_) | Error::TooManySamples(_) => (StatusCode::UNPROCESSABLE_ENTITY, "execution"),
            Error::Timeout => (StatusCode::SERVICE_UNAVAILABLE, "timeout"),
            Error::Storage(_) => (StatusCode::INTERNAL_SERVER_ERROR, "internal"),
        };
        Self(status, kind, error.to_string())
    }
}

impl From<ApiError> for Failure {
    fn from(error: ApiError) -> Self {
        let (message, status) = (error.message().to_owned(), error.into_response().status());
        Self(status, if status.is_server_error() { "unavailable" } else { "bad_data" }, message)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, axum::Json(json!({"status": "error", "errorType": self.1, "error": self.2}))).into_response()
    }
}

type Reply = std::result::Result<Response, Failure>;

fn success(data: Value) -> Vec<u8> {
    json!({"status": "success", "data": data}).to_string().into_bytes()
}

fn respond(json: Vec<u8>) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], json).into_response()
}

pub fn router() -> Router<Arc<Agent>> {
    let fixed = |data: Value| {
        let answer = async move || respond(success(data));
        get(answer.clone()).post(answer)
    };
    let metadata = json!({crate::metrics::VALUE: [{"type": "gauge", "help": crate::metrics::VALUE_HELP, "unit": ""}]});
    Router::new()
        .route("/api/v1/query", get(instant).post(instant))
        .route("/api/v1/query_range", get(range).post(range))
        .route("/api/v1/series", get(series).post(series))
        .route("/api/v1/labels", get(labels).post(labels))
        .route("/api/v1/label/{name}/values", get(label_values).post(label_values))
        .route("/api/v1/metadata", fixed(metadata))
        .route("/api/v1/rules", fixed(json!({"groups": []})))
        .route("/api/v1/query_exemplars", fixed(json!([])))
        .route("/api/v1/status/buildinfo", fixed(json!({"version": PROMETHEUS_VERSION, "revision": "fieldtap"})))
        .fallback(async || Failure(StatusCode::NOT_FOUND, "not_found", "there is no such route".to_owned()))
        .layer(middleware::from_fn(async |Extension(standing): Extension<Standing>, request: Request, next: Next| {
            match standing.reader() {
                Ok(_) => next.run(request).await,
                Err(error) => Failure::from(error).into_response(),
            }
        }))
}

/// Runs `work` away from the server's thread, and sends the JSON that it gives.
async fn answer(
    agent: Arc<Agent>,
    form: Form,
    work: impl FnOnce(&Stored, &Form, Limits) -> Result<Vec<u8>> + Send + 'static,
) -> Reply {
    let wished = form.duration("timeout")?.map_or(TIMEOUT, |millis| Duration::from_millis(millis.max(0) as u64));
    let limits = Limits { deadline: Instant::now() + wished.min(TIMEOUT), samples: MAX_SAMPLES, threads: *THREADS };
    Ok(queries::run(move || work(&Stored::new(&agent), &form, limits).map(respond)).await??)
}

/// A dashboard asks the same again and again, and compiling its regular expressions takes longer than a short query.
fn parsed(text: &str) -> Result<Arc<Query>> {
    const KEPT_QUERIES: usize = 24;
    const LONGEST_KEPT: usize = 512;
    static RECENT: Mutex<VecDeque<(String, Arc<Query>)>> = Mutex::new(VecDeque::new());
    if let Some((_, query)) = RECENT.lock().iter().find(|(known, _)| known == text) {
        return Ok(query.clone());
    }
    let query = Arc::new(Query::parse(text)?);
    // A counted repetition or a class of Unicode can compile to megabytes.
    let may_be_large = text.len() > LONGEST_KEPT
        || text.contains('\\')
        || text.split('{').skip(1).any(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    if !may_be_large {
        let mut recent = RECENT.lock();
        recent.truncate(KEPT_QUERIES - 1);
        recent.push_front((text.to_owned(), query.clone()));
    }
    Ok(query)
}

async fn instant(State(agent): Shared, form: Form) -> Reply {
    answer(agent, form, |stored, form, limits| {
        let time = form.time("time", Some(Timestamp::now()))?;
        Ok(render(&parsed(form.required("query")?)?.instant(stored, time, limits)?, time, form.limit()?))
    })
    .await
}

async fn range(State(agent): Shared, form: Form) -> Reply {
    answer(agent, form, |stored, form, limits| {
        let (bounds, step) =
            ((form.time("start", None)?, form.time("end", None)?), form.duration("step")?.unwrap_or(0));
        Ok(render(&parsed(form.required("query")?)?.range(stored, bounds, step, limits)?, bounds.1, form.limit()?))
    })
    .await
}

/// What `pick` takes from the series that the request selects, sorted and each once.
fn listed<T: Ord + serde::Serialize>(
    stored: &Stored,
    form: &Form,
    limits: Limits,
    pick: impl Fn(&Labels) -> Vec<T>,
) -> Result<Vec<u8>> {
    let (selectors, mut found) = (form.selectors()?, BTreeSet::new());
    let range = (form.time("start", Some(Timestamp::MIN))?, form.time("end", Some(Timestamp::MAX))?);
    if range.0 > range.1 {
        return Err(Error::Invalid("end is before start".to_owned()));
    }
    for (id, labels) in stored.series().iter().enumerate() {
        if Instant::now() > limits.deadline {
            return Err(Error::Timeout);
        }
        let (items, is_selected) = (pick(labels), selectors.is_empty() || selectors.iter().any(|s| s.matches(labels)));
        if is_selected && items.iter().any(|item| !found.contains(item)) && stored.may_have(id, range)? {
            found.extend(items);
        }
    }
    Ok(success(json!(found.into_iter().take(form.limit()?).collect::<Vec<_>>())))
}

async fn series(State(agent): Shared, form: Form) -> Reply {
    form.required("match[]")?;
    answer(agent, form, |stored, form, limits| listed(stored, form, limits, |labels| vec![labels.clone()])).await
}

async fn labels(State(agent): Shared, form: Form) -> Reply {
    answer(agent, form, |stored, form, limits| listed(stored, form, limits, |labels| labels.keys().cloned().collect()))
        .await
}

async fn label_values(State(agent): Shared, Path(name): Path<String>, form: Form) -> Reply {
    answer(agent, form, move |stored, form, limits| {
        listed(stored, form, limits, |labels| labels.get(&name).cloned().into_iter().collect())
    })
    .await
}
