//! When to poll.
//!
//! A wake-up costs more CPU than a poll, so masters are polled in groups that wake the agent together. The groups take
//! turns, so that no reading waits for all the others.

use std::{
    sync::{
        LazyLock,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use tokio::time::{Instant, sleep_until};

const GROUP: u32 = 9;
/// After a late poll the next may be due at once. Two readings of one millisecond would be one to Prometheus.
const LEAST_PAUSE: Duration = Duration::from_millis(1);

static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
static MEMBERS: AtomicU32 = AtomicU32::new(0);

pub struct Cadence {
    interval: Duration,
    due: Instant,
    /// Until the first poll: how long after the epoch its group has its turn.
    phase: Option<Duration>,
}

impl Cadence {
    /// The first poll is due at once.
    pub fn new(interval: Duration) -> Self {
        let group = MEMBERS.fetch_add(1, Ordering::Relaxed) / GROUP;
        // Steps of the golden ratio spread any number of groups evenly.
        Self { interval, due: Instant::now(), phase: Some(interval.mul_f64((f64::from(group) * 0.618_034).fract())) }
    }

    /// Up to a quarter less than `period`, for work beside the polls that a whole group should not do at once.
    pub fn scatter(period: Duration) -> Duration {
        period.mul_f64(1.0 - fastrand::f64() / 4.0)
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    /// Waits for the next poll. Gives the time for which it was planned, and how many before it were missed.
    pub async fn tick(&mut self) -> (Instant, u32) {
        sleep_until(self.due.max(Instant::now() + LEAST_PAUSE)).await;
        let (now, period) = (Instant::now(), self.interval.as_nanos().max(1));
        if let Some(phase) = self.phase.take() {
            // The second poll is no sooner than half an interval after the first.
            let earliest = now + self.interval / 2;
            let past_turn = ((earliest + self.interval).duration_since(*EPOCH + phase)).as_nanos() % period;
            self.due = earliest + self.interval - Duration::from_nanos_u128(past_turn);
            return (now, 0);
        }
        let missed = u32::try_from(now.duration_since(self.due).as_nanos() / period).unwrap_or(u32::MAX);
        let planned = self.due + self.interval * missed;
        self.due = planned + self.interval;
        (planned, missed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn masters_that_connect_apart_are_polled_together_and_a_late_poll_counts_what_it_missed() {
        let interval = Duration::from_millis(100);
        let mut first = Cadence::new(interval);
        first.tick().await;
        tokio::time::sleep(Duration::from_millis(1037)).await;
        let mut second = Cadence::new(interval);
        assert_eq!(second.tick().await, (Instant::now(), 0));
        assert_eq!(second.due().duration_since(first.due()).as_nanos() % interval.as_nanos(), 0);
        tokio::time::sleep_until(second.due() + interval * 5 / 2).await;
        assert_eq!(second.tick().await.1, 2);
        tokio::time::sleep_until(second.due()).await;
        let ended = Instant::now();
        second.tick().await;
        assert!(ended.elapsed() >= LEAST_PAUSE);
    }
}
