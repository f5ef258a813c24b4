//! The wait before another attempt.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(100);
/// Short, because each second of waiting after a master is back is a second without data.
const LONGEST: Duration = Duration::from_secs(4);

/// Doubles up to a limit, with jitter, so that many agents do not return to a server at once.
#[derive(Clone, Debug)]
pub struct Backoff(Duration);

impl Default for Backoff {
    fn default() -> Self {
        Self(FIRST)
    }
}

impl Backoff {
    pub fn next_wait(&mut self) -> Duration {
        let wait = self.0.mul_f64(0.75 + fastrand::f64() / 4.0);
        self.0 = LONGEST.min(self.0 * 2);
        wait
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_grow_up_to_the_limit() {
        let mut backoff = Backoff::default();
        let waits: Vec<_> = (0..100).map(|_| backoff.next_wait()).collect();
        assert!(waits[0] <= FIRST && waits[..6].is_sorted());
        assert!(waits[6..].iter().all(|wait| (LONGEST * 3 / 4..=LONGEST).contains(wait)));
    }
}
