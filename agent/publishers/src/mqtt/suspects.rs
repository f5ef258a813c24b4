//! Finds the message over which a broker closes the connection.
//!
//! MQTT 3.1.1 has no other way to refuse one. An outage looks the same, so a message is given up only after it alone
//! was under way on three connections in a row, and `control` found the link in order each time.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use fieldtap_model::RecordId;

const STRIKES: usize = 3;
const MEMORY: usize = 1024;
/// For this long, a topic that was refused again and again is not tried with messages of that size.
const BAN: Duration = Duration::from_secs(60);

struct Verdict {
    id: RecordId,
    topic: String,
    size: usize,
    at: Instant,
}

#[derive(Default)]
pub struct Suspects {
    /// Messages up to this position go one at a time.
    careful_through: u64,
    suspect: Option<(RecordId, usize)>,
    verdicts: VecDeque<Verdict>,
}

impl Suspects {
    pub fn is_careful_with(&self, id: RecordId) -> bool {
        id.seq <= self.careful_through
    }

    pub fn is_refused(&self, id: RecordId, topic: &str, size: usize) -> bool {
        let alike = |v: &&Verdict| v.size <= size && v.topic == topic && v.at.elapsed() < BAN;
        self.verdicts.iter().any(|verdict| verdict.id == id) || self.verdicts.iter().filter(alike).count() >= STRIKES
    }

    /// The broker closed the connection while several messages were under way, the last at this position.
    pub fn closed_over_many(&mut self, through: u64) {
        self.careful_through = self.careful_through.max(through);
    }

    /// The link itself has failed, so earlier closings prove nothing either.
    pub fn acquit(&mut self) {
        self.suspect = None;
    }

    pub fn closed_over(&mut self, id: RecordId, topic: String, size: usize) {
        self.closed_over_many(id.seq);
        let strikes = self.suspect.take().filter(|(suspect, _)| *suspect == id).map_or(1, |(_, strikes)| strikes + 1);
        if strikes < STRIKES {
            self.suspect = Some((id, strikes));
            return;
        }
        if self.verdicts.len() == MEMORY {
            self.verdicts.pop_front();
        }
        self.verdicts.push_back(Verdict { id, topic, size, at: Instant::now() });
    }

    /// Connections send the retained states first, and those say nothing about where the trouble was.
    pub fn delivered(&mut self, id: RecordId) {
        if id.seq == self.careful_through {
            self.careful_through = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn strike(suspects: &mut Suspects, seqs: &[u64]) {
        seqs.iter().for_each(|&seq| suspects.closed_over(RecordId { run: 1, seq }, "t".into(), 500));
    }

    fn refused(suspects: &Suspects, seq: u64, size: usize) -> bool {
        suspects.is_refused(RecordId { run: 1, seq }, "t", size)
    }

    #[test]
    fn a_link_that_flaps_over_changing_messages_convicts_none() {
        let mut suspects = Suspects::default();
        strike(&mut suspects, &[1, 1, 2, 2, 3, 4, 4]);
        assert!((1..=4).all(|seq| !refused(&suspects, seq, 500)));
    }

    #[test]
    fn three_refused_messages_of_a_topic_spare_the_next_of_that_size_its_trial() {
        let mut suspects = Suspects::default();
        strike(&mut suspects, &[1, 1, 1]);
        assert!(refused(&suspects, 1, 500) && !refused(&suspects, 2, 500));
        strike(&mut suspects, &[2, 2, 2, 3, 3, 3]);
        assert!(refused(&suspects, 4, 500) && !refused(&suspects, 4, 499));
    }
}
