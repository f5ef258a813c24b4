//! Tells systemd how the agent is. Without `NOTIFY_SOCKET` it does nothing.

use std::sync::Arc;

use sd_notify::NotifyState;

use crate::agent::Agent;

fn tell(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot reach the service manager: {error}");
    }
}

/// Reports readiness, and from then on feeds the watchdog for as long as the agent is alive.
pub fn ready(agent: &Arc<Agent>) {
    tell(NotifyState::Ready);
    let (Some(period), agent) = (sd_notify::watchdog_enabled(), agent.clone()) else { return };
    tokio::spawn(async move {
        loop {
            if agent.is_alive().await {
                tell(NotifyState::Watchdog);
            }
            tokio::time::sleep(period / 4).await;
        }
    });
}

pub fn stopping() {
    tell(NotifyState::Stopping);
}
