//! The table of layouts, all of it in memory. It grows only when a new kind of device appears on a port.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use fieldtap_model::{DeviceKey, Layout};
use sqlx::SqliteConnection;

use crate::Result;

#[derive(Default)]
pub struct Layouts {
    by_id: BTreeMap<u64, Arc<Layout>>,
    ids: HashMap<Arc<Layout>, u64>,
}

impl Layouts {
    pub async fn load(connection: &mut SqliteConnection) -> Result<Self> {
        let rows: Vec<(u64, String, String, String, String)> =
            sqlx::query_as("SELECT id, connector, device, source, columns FROM layouts").fetch_all(connection).await?;
        let mut layouts = Self::default();
        for (id, connector, device, source, columns) in rows {
            // A damaged layout costs only the blocks that use it.
            let Ok(columns) = serde_json::from_str(&columns) else { continue };
            layouts.add(id, Arc::new(Layout { device: DeviceKey::new(&connector, &device), source, columns }));
        }
        Ok(layouts)
    }

    pub fn add(&mut self, id: u64, layout: Arc<Layout>) {
        self.by_id.insert(id, layout.clone());
        self.ids.insert(layout, id);
    }

    pub fn get(&self, id: u64) -> Option<Arc<Layout>> {
        self.by_id.get(&id).cloned()
    }

    pub fn id(&self, layout: &Layout) -> Option<u64> {
        self.ids.get(layout).copied()
    }

    /// In the order in which they appeared.
    pub fn all(&self) -> impl Iterator<Item = (u64, &Layout)> {
        self.by_id.iter().map(|(id, layout)| (*id, &**layout))
    }
}

pub async fn insert(connection: &mut SqliteConnection, layout: &Layout) -> Result<u64> {
    // The row exists already if an earlier insert was committed and yet reported as failed.
    let sql = "INSERT INTO layouts (connector, device, source, columns) VALUES (?, ?, ?, ?)
               ON CONFLICT DO UPDATE SET source = source RETURNING id";
    let query = sqlx::query_scalar(sql)
        .bind(layout.device.connector())
        .bind(layout.device.device())
        .bind(&layout.source)
        .bind(serde_json::json!(layout.columns).to_string());
    // Only a statement that has run to its end has committed.
    query.fetch_all(connection).await?.pop().ok_or(crate::Error::Damaged)
}
