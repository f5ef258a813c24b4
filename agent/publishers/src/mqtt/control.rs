//! Tells a broker that closes the connection over a message from a link that flaps.
//!
//! Both look alike, so a closing counts against a message only if the link then carries as much of something harmless.

use std::time::Duration;

use futures_util::TryStreamExt;
use tokio::time::timeout;

use super::{
    Version,
    link::{Happening, Happenings, Link},
};
use crate::broker::Server;

const PATIENCE: Duration = Duration::from_secs(10);
/// Small enough for any broker's size limit.
const PIECE: usize = 96;
const PIECES_AT_ONCE: usize = 32;
const MOST_BYTES: usize = 64 << 10;

/// Who a lost connection was.
#[derive(Clone)]
pub struct Control {
    pub server: Server,
    pub version: Version,
    pub client_id: String,
}

async fn wait_for(happenings: &mut Happenings, wanted: fn(&Happening) -> bool) -> Result<(), String> {
    while !wanted(&happenings.try_next().await?.ok_or("the connection has ended")?) {}
    Ok(())
}

impl Control {
    /// Whether a new connection gets this many bytes through. To leave a topic that was never joined needs no right.
    pub async fn carries(&self, bytes: usize) -> bool {
        let (link, mut happenings) = Link::open(&self.server, self.version, &self.client_id, None);
        let filter = format!("fieldtap/{:x<PIECE$}", "");
        let trial = async {
            wait_for(&mut happenings, |happening| matches!(happening, Happening::Connected { .. })).await?;
            for _ in 0..=bytes.min(MOST_BYTES) / (PIECE * PIECES_AT_ONCE) {
                (0..PIECES_AT_ONCE).try_for_each(|_| link.unsubscribe(&filter))?;
                for _ in 0..PIECES_AT_ONCE {
                    wait_for(&mut happenings, |happening| matches!(happening, Happening::Unsubscribed)).await?;
                }
            }
            link.disconnect()?;
            wait_for(&mut happenings, |happening| matches!(happening, Happening::Closed)).await
        };
        timeout(PATIENCE, trial).await.is_ok_and(|result| result.is_ok())
    }
}
