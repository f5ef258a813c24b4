//! The table of events, and queries on it.

use fieldtap_model::{Body, DeviceKey, Event, Record, RecordId, Severity, Timestamp};
use serde_json::json;
use sqlx::{QueryBuilder, Row, SqliteConnection, sqlite::SqliteRow};

use crate::{Error, Position, Result, Store};

#[derive(Clone, Debug)]
pub struct EventQuery {
    pub connector: Option<String>,
    pub device: Option<String>,
    /// Any of these, or with none any kind.
    pub kinds: Vec<String>,
    /// At least this.
    pub severity: Severity,
    /// Part of a value in the event's data, in either case of ASCII letters.
    pub text: Option<String>,
    /// Both ends are included.
    pub from: Timestamp,
    pub to: Timestamp,
    pub newest_first: bool,
    pub limit: usize,
    /// The `next` of the page before.
    pub resume: Option<Position>,
}

impl Default for EventQuery {
    fn default() -> Self {
        Self {
            connector: None,
            device: None,
            kinds: Vec::new(),
            severity: Severity::Info,
            text: None,
            from: Timestamp::MIN,
            to: Timestamp::MAX,
            newest_first: false,
            limit: 1000,
            resume: None,
        }
    }
}

#[derive(Debug)]
pub struct EventPage {
    pub events: Vec<Record>,
    pub next: Option<Position>,
}

pub async fn insert(connection: &mut SqliteConnection, record: &Record, event: &Event, uptime: i64) -> Result<()> {
    sqlx::query("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)")
        .bind(record.id.seq as i64)
        .bind(record.id.run as i64)
        .bind(record.time.micros())
        .bind(uptime)
        .bind(record.device.connector())
        .bind(record.device.device())
        .bind(&event.kind)
        .bind(json!(event.severity).as_str())
        .bind(event.data.to_string())
        .execute(connection)
        .await?;
    Ok(())
}

fn record(row: &SqliteRow) -> Result<Record> {
    let event = Event {
        kind: row.try_get("kind")?,
        severity: serde_json::from_value(row.try_get::<&str, _>("severity")?.into()).map_err(|_| Error::Damaged)?,
        data: serde_json::from_str(row.try_get("data")?).map_err(|_| Error::Damaged)?,
    };
    Ok(Record {
        id: RecordId { run: row.try_get::<i64, _>("run")? as u64, seq: row.try_get("seq")? },
        time: Timestamp::from_micros(row.try_get("time")?),
        device: DeviceKey::new(row.try_get("connector")?, row.try_get("device")?),
        body: Body::Event(Box::new(event)),
    })
}

impl Store {
    /// A number that changes when an event is committed.
    pub async fn last_event(&self) -> Result<i64> {
        let sql = "SELECT coalesce(max(seq), 0) FROM events";
        Ok(sqlx::query_scalar(sql).fetch_one(&self.0.history.0.readers).await?)
    }

    /// The committed events, in the order of their times.
    pub async fn events(&self, query: &EventQuery) -> Result<EventPage> {
        let mut sql = QueryBuilder::new("SELECT * FROM events WHERE time BETWEEN ");
        sql.push_bind(query.from.micros()).push(" AND ").push_bind(query.to.micros());
        for (column, wanted) in [("connector", &query.connector), ("device", &query.device)] {
            if let Some(wanted) = wanted {
                sql.push(format_args!(" AND {column} = ")).push_bind(wanted);
            }
        }
        if !query.kinds.is_empty() {
            let mut list = sql.push(" AND kind IN (").separated(", ");
            for kind in &query.kinds {
                list.push_bind(kind);
            }
            sql.push(")");
        }
        sql.push(match query.severity {
            Severity::Info => "",
            Severity::Warning => " AND severity != 'info'",
            Severity::Error => " AND severity = 'error'",
        });
        if let Some(text) = &query.text {
            // The first test is cheap, and the second leaves out what matches only the name of a field.
            let quoted = json!(text).to_string();
            sql.push(" AND instr(lower(data), lower(").push_bind(quoted[1..quoted.len() - 1].to_owned());
            sql.push(")) AND EXISTS (SELECT 1 FROM json_tree(data) WHERE instr(lower(atom), lower(");
            sql.push_bind(text).push(")))");
        }
        let (onward, order) = if query.newest_first { ("<=", "DESC") } else { (">=", "ASC") };
        if let Some(Position { time, rank: seq }) = query.resume {
            sql.push(format_args!(" AND (time, seq) {onward} (")).push_bind(time.micros());
            sql.push(", ").push_bind(seq as i64).push(")");
        }
        sql.push(format_args!(" ORDER BY time {order}, seq {order} LIMIT ")).push_bind(query.limit as i64 + 1);
        let rows = sql.build().fetch_all(&self.0.history.0.readers).await?;
        let intact = |row| record(row).inspect_err(|_| self.0.history.report_damage("an event")).ok();
        let next = rows.get(query.limit).map(|row| -> Result<_> {
            Ok(Position { time: Timestamp::from_micros(row.try_get("time")?), rank: row.try_get("seq")? })
        });
        Ok(EventPage { events: rows.iter().take(query.limit).filter_map(intact).collect(), next: next.transpose()? })
    }
}
