//! The places for connections. When all are taken, a new connection gets that of another, so nobody can hold them all.

use std::{
    cmp::Reverse,
    collections::HashMap,
    net::IpAddr,
    sync::{Arc, Weak},
    time::Instant,
};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

const PLACES: usize = 256;

pub struct Place {
    address: IpAddr,
    /// Whether the last request had a valid token, and when it came.
    last: Mutex<(bool, Instant)>,
    pub lost: CancellationToken,
}

impl Place {
    pub fn note_request(&self, has_valid_token: bool) {
        *self.last.lock() = (has_valid_token, Instant::now());
    }
}

#[derive(Default)]
pub struct Places(Vec<Weak<Place>>);

impl Places {
    /// The first to go is one without a token, from the address that has the most, whose last request is the oldest.
    pub fn take(&mut self, address: IpAddr) -> Arc<Place> {
        let taken: Vec<_> =
            self.0.iter().filter_map(Weak::upgrade).filter(|place| !place.lost.is_cancelled()).collect();
        if taken.len() >= PLACES {
            let mut counts = HashMap::<IpAddr, usize>::new();
            taken.iter().for_each(|place| *counts.entry(place.address).or_default() += 1);
            let claim = |place: &&Arc<Place>| {
                let (has_valid_token, at) = *place.last.lock();
                (has_valid_token, Reverse(counts[&place.address]), at)
            };
            taken.iter().min_by_key(claim).inspect(|weakest| weakest.lost.cancel());
        }
        let place =
            Arc::new(Place { address, last: Mutex::new((false, Instant::now())), lost: CancellationToken::new() });
        self.0 = taken.iter().chain([&place]).map(Arc::downgrade).collect();
        place
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_that_floods_loses_only_its_own_places_without_a_token() {
        let (mut places, [quiet, flooding]) = (Places::default(), [1, 2].map(|host| IpAddr::from([192, 0, 2, host])));
        let (other, known) = (places.take(quiet), places.take(flooding));
        known.note_request(true);
        let flood: Vec<_> = (0..1000).map(|_| places.take(flooding)).collect();
        assert!(!other.lost.is_cancelled() && !known.lost.is_cancelled());
        let alive: Vec<_> = flood.iter().map(|place| !place.lost.is_cancelled()).collect();
        assert!(alive.is_sorted() && alive.iter().filter(|alive| **alive).count() == PLACES - 2);
    }
}
