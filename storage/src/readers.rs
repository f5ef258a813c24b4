//! The connections that read, and what they tell the writer.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use sqlx::{AssertSqlSafe, Executor, SqlitePool, sqlite::SqliteConnectOptions};
use tokio::{
    sync::Notify,
    time::{sleep, timeout},
};

use crate::{Error, Result, database};

const CLOSE_TIMEOUT: Duration = Duration::from_secs(30);

/// A reader may meet damage in pages that the writer never touches.
#[derive(Default)]
struct Finding {
    damage: Mutex<Option<Error>>,
    made: Notify,
}

impl Finding {
    fn note(&self, error: Option<sqlx::Error>) {
        if let Some(error) = error.map(Error::from).filter(Error::is_damage) {
            *self.damage.lock() = Some(error);
            self.made.notify_one();
        }
    }
}

pub struct Readers {
    dir: PathBuf,
    pub history: SqlitePool,
    /// Apart from those of the history, so that no query delays a publisher.
    pub followers: SqlitePool,
    finding: Arc<Finding>,
}

impl Readers {
    pub fn new(dir: &Path) -> Self {
        let finding = Arc::new(Finding::default());
        let pool = |count| {
            let (at_connect, at_release) = (finding.clone(), finding.clone());
            database::pool(count)
                .after_connect(move |connection, _| {
                    let finding = at_connect.clone();
                    // It reads the schema. A failure here would only make the pool try again.
                    Box::pin(async move {
                        finding.note(
                            connection
                                .execute(AssertSqlSafe(format!("PRAGMA cache_size = {}", database::CACHE_SIZE)))
                                .await
                                .err(),
                        );
                        Ok(())
                    })
                })
                .after_release(move |connection, _| {
                    let finding = at_release.clone();
                    Box::pin(async move {
                        finding.note(connection.lock_handle().await?.last_error().map(sqlx::Error::from));
                        Ok(true)
                    })
                })
                .connect_lazy_with(database::beside_writer(dir))
        };
        Self { dir: dir.to_owned(), history: pool(3), followers: pool(2), finding }
    }

    pub fn check(&self) -> Result<()> {
        self.finding.damage.lock().take().map_or(Ok(()), Err)
    }

    pub async fn found_damage(&self) {
        self.finding.made.notified().await;
    }

    /// Closes every connection. Reading fails until it is resumed.
    pub async fn suspend(&self) -> Result<()> {
        self.resume(&database::beside_writer(&self.dir.join("suspended")));
        let close_all = async {
            for pool in [&self.history, &self.followers] {
                while pool.size() > 0 {
                    match pool.try_acquire() {
                        Some(connection) => connection.close().await.unwrap_or_default(),
                        None => sleep(Duration::from_millis(5)).await,
                    }
                }
            }
        };
        timeout(CLOSE_TIMEOUT, close_all).await.map_err(|_| Error::NotCommitted("a query does not end".to_owned()))?;
        self.finding.damage.lock().take();
        Ok(())
    }

    pub fn resume(&self, options: &SqliteConnectOptions) {
        self.history.set_connect_options(options.clone());
        self.followers.set_connect_options(options.clone());
    }

    pub async fn close(&self) {
        self.followers.close().await;
        self.history.close().await;
    }
}
