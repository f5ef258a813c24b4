//! Slows down an address that guesses tokens, and never refuses a valid one.

use std::{
    collections::HashSet,
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

const FREE_GUESSES: u32 = 10;
const FORGET_AFTER: Duration = Duration::from_secs(60);
const TURN: Duration = Duration::from_millis(50);
/// Addresses share these, so that no number of them takes more memory or gets more turns.
const QUEUES: usize = 64;
const MOST_PROVEN: usize = 4096;

#[derive(Default)]
struct Queue {
    /// The wrong tokens since the last pause, and when the last came.
    wrong: Mutex<Option<(u32, Instant)>>,
    turn: tokio::sync::Mutex<()>,
}

pub struct Guesses {
    queues: [Queue; QUEUES],
    spread: RandomState,
    /// The clients that have come from an address before.
    proven: Mutex<HashSet<(IpAddr, String)>>,
}

impl Default for Guesses {
    fn default() -> Self {
        Self { queues: std::array::from_fn(|_| Queue::default()), spread: RandomState::new(), proven: Mutex::default() }
    }
}

impl Guesses {
    /// Holds back the verdict on a token, which is that of `client` or wrong, and gives whether it had to.
    ///
    /// A valid token waits too, the first time, or a guesser would know a wrong one by the wait alone.
    pub async fn hold(&self, address: IpAddr, client: Option<&str>) -> bool {
        let pair = client.map(|client| (address, client.to_owned()));
        if pair.as_ref().is_some_and(|pair| self.proven.lock().contains(pair)) {
            return false;
        }
        let queue = &self.queues[self.spread.hash_one(address) as usize % QUEUES];
        let before = {
            let mut wrong = queue.wrong.lock();
            let before = wrong.filter(|(_, at)| at.elapsed() < FORGET_AFTER).map_or(0, |(count, _)| count);
            if pair.is_none() {
                *wrong = Some((before.saturating_add(1), Instant::now()));
            }
            before
        };
        if before == FREE_GUESSES && pair.is_none() {
            tracing::warn!("{address} keeps sending wrong tokens, and is slowed down");
        }
        if before >= FREE_GUESSES {
            let _turn = queue.turn.lock().await;
            sleep(TURN).await;
        }
        let mut proven = self.proven.lock();
        if proven.len() >= MOST_PROVEN {
            proven.clear();
        }
        proven.extend(pair);
        before >= FREE_GUESSES
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn guesses_take_turns_also_in_parallel_until_they_pause_and_a_proven_client_never_waits() {
        let (guesses, address, started) = (Guesses::default(), IpAddr::from([192, 0, 2, 1]), Instant::now());
        join_all((0..FREE_GUESSES + 100).map(|_| guesses.hold(address, None))).await;
        assert_eq!(started.elapsed(), TURN * 100);
        assert_eq!([guesses.hold(address, Some("a")).await, guesses.hold(address, Some("a")).await], [true, false]);
        sleep(FORGET_AFTER).await;
        assert!(!guesses.hold(address, None).await);
    }
}
