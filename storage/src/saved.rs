//! Where an agent left off. It is read as far as a damaged database allows.

use std::collections::BTreeMap;

use sqlx::{AssertSqlSafe, Decode, Sqlite, SqliteConnection, Type};

use crate::{Error, Result};

#[derive(Default)]
pub struct Saved {
    /// The last record before the log.
    pub trimmed: u64,
    pub compacted: u64,
    pub head: u64,
    pub uptime: u64,
    pub cursors: BTreeMap<String, u64>,
    pub lacks_cursors: bool,
    pub kept: BTreeMap<String, String>,
    pub damage: Option<Error>,
}

/// Reads on where it can, and remembers the first damage.
pub struct Lenient<'a> {
    pub connection: &'a mut SqliteConnection,
    pub damage: Option<Error>,
}

impl Lenient<'_> {
    /// `None` for damage, which includes a table that is missing.
    pub fn tolerate<T>(&mut self, result: sqlx::Result<T>) -> Result<Option<T>> {
        match result.map_err(Error::from) {
            Ok(value) => Ok(Some(value)),
            Err(error) if error.is_damage() => {
                self.damage.get_or_insert(error);
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    async fn number(&mut self, sql: &'static str, key: u64) -> Result<Option<u64>> {
        let found = sqlx::query_scalar(sql).bind(key as i64).fetch_optional(&mut *self.connection).await;
        Ok(self.tolerate(found)?.flatten())
    }

    /// The outer `None` is for damage.
    async fn probe(&mut self, table: &str, bound: u64) -> Result<Option<Option<u64>>> {
        let sql = format!("SELECT rowid FROM {table} WHERE rowid < ? ORDER BY rowid DESC LIMIT 1");
        let select = sqlx::query_scalar::<_, u64>(AssertSqlSafe(sql)).bind(bound as i64);
        let found = select.fetch_optional(&mut *self.connection).await;
        Ok(self.tolerate(found)?.filter(|key| key.is_none_or(|key| key < bound)))
    }

    /// The highest key below `bound` that can be read. It leaps over damage, and then closes in on its edge.
    pub async fn newest_below(&mut self, table: &str, bound: u64) -> Result<Option<u64>> {
        let (mut bad, mut good, mut leap) = (bound, bound, 1);
        let mut found = loop {
            match self.probe(table, good).await? {
                Some(found) => break found,
                None if good == 0 => break None,
                None => (bad, good, leap) = (good, good.saturating_sub(leap), leap * 2),
            }
        };
        while bad - good > 1 {
            let middle = good.midpoint(bad);
            match self.probe(table, middle).await? {
                Some(key) => (good, found) = (middle, key),
                None => bad = middle,
            }
        }
        Ok(found)
    }

    /// The rows of a table of two columns, and whether they are all. Around damage it reads from both ends.
    async fn pairs<T>(&mut self, table: &str) -> Result<(BTreeMap<String, T>, bool)>
    where
        T: for<'r> Decode<'r, Sqlite> + Type<Sqlite> + Send + Unpin,
    {
        let all =
            sqlx::query_as(AssertSqlSafe(format!("SELECT * FROM {table}"))).fetch_all(&mut *self.connection).await;
        if let Some(all) = self.tolerate(all)? {
            return Ok((all.into_iter().collect(), true));
        }
        let mut pairs = BTreeMap::new();
        for order in ["ASC", "DESC"] {
            for offset in 0.. {
                let sql = format!("SELECT * FROM {table} ORDER BY 1 {order} LIMIT 1 OFFSET ?");
                let row = sqlx::query_as(AssertSqlSafe(sql)).bind(offset).fetch_optional(&mut *self.connection).await;
                let Some((key, value)) = self.tolerate(row)?.flatten() else { break };
                if pairs.insert(key, value).is_some() {
                    break;
                }
            }
        }
        Ok((pairs, false))
    }
}

impl Saved {
    pub async fn read(connection: &mut SqliteConnection) -> Result<Self> {
        let mut lenient = Lenient { connection, damage: None };
        let state = sqlx::query_as("SELECT compacted, uptime FROM state").fetch_one(&mut *lenient.connection).await;
        let (compacted, uptime): (u64, u64) = lenient.tolerate(state)?.unwrap_or_default();
        let mut newest = [0; 3];
        for (newest, table) in newest.iter_mut().zip(["blocks", "chunks", "events"]) {
            *newest = lenient.newest_below(table, i64::MAX as u64).await?.unwrap_or(0);
        }
        let [block, chunk, event] = newest;
        let compacted = compacted.max(chunk);
        let first =
            lenient.number("SELECT first_seq FROM blocks WHERE last_seq > ? ORDER BY last_seq LIMIT 1", 0).await?;
        let later = lenient.number("SELECT uptime FROM blocks WHERE last_seq = ?", block).await?;
        let (cursors, has_all) = lenient.pairs("cursors").await?;
        Ok(Self {
            trimmed: first
                .map_or(if lenient.damage.is_some() { 0 } else { compacted }, |first| first.saturating_sub(1)),
            compacted,
            head: compacted.max(block).max(event),
            uptime: uptime.max(later.unwrap_or(0)),
            cursors,
            lacks_cursors: !has_all,
            kept: lenient.pairs("kept").await?.0,
            damage: lenient.damage,
        })
    }
}
