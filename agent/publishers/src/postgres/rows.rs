//! The tables, and how records become their rows.

use std::{collections::HashMap, sync::Arc};

use fieldtap_model::{Body, Layout, Record, Value};
use serde_json::Value as Json;
use sqlx::{Connection, Error, Executor, PgConnection, query, query_scalar};

pub const VERSION: i32 = 1;
/// With more layouts than this, their series are looked up again.
const MOST_LAYOUTS: usize = 10_000;
/// Every integer up to this is a double.
const EXACT: u64 = 1 << 53;

/// A transaction whose link has died would hold its locks for hours, and the next attempt would wait for them.
const BEGIN: &str = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '60s'";
/// Unlike `to_regclass`, this sees a table that was made while the transaction waited for the lock.
const HAS_TABLES: &str = "SELECT EXISTS (SELECT FROM pg_tables WHERE tablename = 'fieldtap_schema' AND schemaname = ANY (current_schemas(false)))";
/// Looks first, since even an insert that does nothing uses up a number.
const SERIES: &str = "
    WITH known AS (
        SELECT series FROM fieldtap_series
        WHERE (agent, connector, device, signal, unit, source) = ($1, $2, $3, $4, $5, $6)
    ), added AS (
        INSERT INTO fieldtap_series (agent, connector, device, signal, unit, source)
        SELECT $1, $2, $3, $4, $5, $6 WHERE NOT EXISTS (SELECT FROM known)
        ON CONFLICT DO NOTHING RETURNING series
    )
    SELECT series FROM known UNION ALL SELECT series FROM added";
const SAMPLES: &str = "
    INSERT INTO fieldtap_samples (time, run, seq, value, series, text, quality)
    SELECT timestamptz 'epoch' + micros * interval '1 microsecond', run, seq, value, series, text, quality
    FROM unnest($1::int8[], $2::int8[], $3::int8[], $4::float8[], $5::int4[], $6::text[], $7::text[])
        AS given (micros, run, seq, value, series, text, quality)
    ON CONFLICT DO NOTHING";
const EVENTS: &str = "
    INSERT INTO fieldtap_events (time, id, agent, connector, device, kind, severity, data)
    SELECT time, id, $1, connector, device, kind, severity, data FROM jsonb_to_recordset($2::jsonb)
        AS given (time timestamptz, id text, connector text, device text, kind text, severity text, data jsonb)
    ON CONFLICT DO NOTHING";
const META: &str = "
    INSERT INTO fieldtap_devices (agent, connector, device, meta)
    SELECT $1, message ->> 'connector', message ->> 'device', message - 'connector' - 'device'
    FROM (SELECT $2::jsonb) AS given (message)
    ON CONFLICT (agent, connector, device) DO UPDATE SET meta = excluded.meta";
const STATUS: &str = "
    INSERT INTO fieldtap_devices (agent, connector, device, status, status_time)
    SELECT $1, connector, device, status, time FROM jsonb_to_record($2::jsonb)
        AS given (connector text, device text, status text, time timestamptz)
    ON CONFLICT (agent, connector, device) DO UPDATE SET status = excluded.status, status_time = excluded.status_time";

pub struct Tables {
    connection: PgConnection,
    agent: String,
    series: HashMap<Arc<Layout>, Vec<i32>>,
}

#[derive(Default)]
struct Samples {
    micros: Vec<i64>,
    runs: Vec<i64>,
    seqs: Vec<i64>,
    values: Vec<Option<f64>>,
    series: Vec<i32>,
    texts: Vec<Option<String>>,
    qualities: Vec<Option<String>>,
}

impl Tables {
    pub fn new(connection: PgConnection, agent: &str) -> Self {
        Self { connection, agent: agent.to_owned(), series: HashMap::new() }
    }

    /// Creates the tables if they are missing, and gives their version.
    pub async fn prepare(&mut self) -> Result<i32, Error> {
        let mut transaction = self.connection.begin_with(BEGIN).await?;
        // A fleet starts all at once.
        transaction.execute("SELECT pg_advisory_xact_lock(hashtext('fieldtap_schema'))").await?;
        if !query_scalar::<_, bool>(HAS_TABLES).fetch_one(&mut *transaction).await? {
            transaction.execute(include_str!("schema.sql")).await?;
        }
        let version = query_scalar("SELECT max(version) FROM fieldtap_schema").fetch_one(&mut *transaction).await?;
        transaction.commit().await?;
        Ok(version)
    }

    /// Writes all of the records or none.
    pub async fn write(&mut self, records: &[Arc<Record>]) -> Result<(), Error> {
        let (mut samples, mut events, mut states) = (Samples::default(), Vec::new(), Vec::new());
        for record in records {
            match &record.body {
                Body::Reading(reading) => {
                    for (series, value) in self.series_of(&reading.layout).await?.into_iter().zip(&reading.values) {
                        samples.push(record, series, value);
                    }
                }
                Body::Event(_) => events.push(message(record)),
                Body::Meta(_) => states.push((META, message(record))),
                Body::Status(_) => states.push((STATUS, message(record))),
            }
        }
        if !events.is_empty() {
            states.push((EVENTS, events.into()));
        }
        let mut transaction = self.connection.begin_with(BEGIN).await?;
        for (statement, json) in states {
            query(statement).bind(&self.agent).bind(json.to_string()).execute(&mut *transaction).await?;
        }
        let Samples { micros, runs, seqs, values, series, texts, qualities } = samples;
        let insert = query(SAMPLES).bind(micros).bind(runs).bind(seqs).bind(values).bind(series);
        insert.bind(texts).bind(qualities).execute(&mut *transaction).await?;
        transaction.commit().await
    }

    /// Runs outside the batch's transaction, so that no number is remembered and then rolled back.
    async fn series_of(&mut self, layout: &Arc<Layout>) -> Result<Vec<i32>, Error> {
        if let Some(series) = self.series.get(layout) {
            return Ok(series.clone());
        }
        let mut series = Vec::with_capacity(layout.columns.len());
        for column in &layout.columns {
            let (device, unit) = (&layout.device, column.unit.as_deref().unwrap_or_default());
            let key = [&self.agent, device.connector(), device.device(), &column.name, unit, &layout.source];
            let lookup = key.map(storable).into_iter().fold(query_scalar(SERIES), |lookup, part| lookup.bind(part));
            series.push(lookup.fetch_one(&mut self.connection).await?);
        }
        if self.series.len() >= MOST_LAYOUTS {
            self.series.clear();
        }
        self.series.insert(layout.clone(), series.clone());
        Ok(series)
    }
}

impl Samples {
    fn push(&mut self, record: &Record, series: i32, value: &Value) {
        self.micros.push(record.time.micros());
        self.runs.push(record.id.run as i64);
        self.seqs.push(record.id.seq as i64);
        self.values.push(value.as_f64());
        self.series.push(series);
        self.qualities.push(value.quality().map(storable));
        self.texts.push(match value {
            Value::Text(text) => Some(storable(text)),
            Value::Unsigned(number) if *number > EXACT => Some(value.to_string()),
            Value::Decimal { digits, .. } if digits.unsigned_abs() > EXACT => Some(value.to_string()),
            _ => None,
        });
    }
}

/// PostgreSQL takes no NUL in text or JSON, and devices pad with it.
fn storable(text: &str) -> String {
    text.replace('\0', "\u{FFFD}")
}

fn storable_json(json: Json) -> Json {
    match json {
        Json::String(text) => storable(&text).into(),
        Json::Array(items) => items.into_iter().map(storable_json).collect(),
        Json::Object(fields) => fields.into_iter().map(|(key, value)| (storable(&key), storable_json(value))).collect(),
        other => other,
    }
}

fn message(record: &Record) -> Json {
    storable_json(serde_json::json!(record))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn a_nul_is_replaced_at_any_depth_and_its_escape_is_left_alone() {
        let given = json!({"a\0": ["b\0", {"c": "\\u0000"}, 1]});
        assert_eq!(super::storable_json(given), json!({"a\u{FFFD}": ["b\u{FFFD}", {"c": "\\u0000"}, 1]}));
    }
}
