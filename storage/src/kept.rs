//! Small rows of state that are committed together with the records that tell of them.

use std::{collections::BTreeMap, sync::Arc};

use fieldtap_model::Entry;
use sqlx::SqliteConnection;

use crate::{Result, Store};

/// The newest change of each row that is not committed yet. `None` deletes it.
#[derive(Clone, Default)]
pub struct Changes(BTreeMap<Arc<str>, Option<Arc<str>>>);

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub async fn write(&self, connection: &mut SqliteConnection) -> Result<()> {
        for (key, value) in &self.0 {
            let query = match value {
                Some(value) => sqlx::query("INSERT OR REPLACE INTO kept VALUES (?, ?)").bind(&**key).bind(&**value),
                None => sqlx::query("DELETE FROM kept WHERE key = ?").bind(&**key),
            };
            query.execute(&mut *connection).await?;
        }
        Ok(())
    }

    /// Leaves what has changed again since.
    pub fn mark_committed(&mut self, written: &Self) {
        self.0.retain(|key, value| written.0.get(key) != Some(value));
    }

    pub fn apply(&mut self, changes: Self) {
        for (key, value) in changes.0 {
            match value {
                Some(_) => self.0.insert(key, value),
                None => self.0.remove(&key),
            };
        }
    }
}

impl FromIterator<(String, String)> for Changes {
    fn from_iter<T: IntoIterator<Item = (String, String)>>(rows: T) -> Self {
        Self(rows.into_iter().map(|(key, value)| (key.into(), Some(value.into()))).collect())
    }
}

impl Store {
    /// Appends the entries and changes the rows, so that a crash leaves both or neither. It never waits for the disk.
    pub fn append_and_keep(&self, entries: Vec<Entry>, rows: Vec<(String, Option<String>)>) {
        let rows = rows.into_iter().map(|(key, value)| (key.into(), value.map(Arc::from)));
        let mut tail = self.0.tail.lock();
        tail.kept.0.extend(rows);
        self.append_to(tail, entries, drop);
    }

    /// The committed rows.
    pub fn kept(&self) -> Vec<(String, String)> {
        let rows = self.0.tail.lock().committed_rows.0.clone();
        rows.into_iter().filter_map(|(key, value)| Some((key.to_string(), value?.to_string()))).collect()
    }
}
