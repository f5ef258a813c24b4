//! DCP's requests, each on a socket of its own and away from the thread that collects.

use std::{
    collections::BTreeMap,
    os::fd::AsFd,
    time::{Duration, Instant},
};

use fieldtap_model::{CommandError, ErrorKind};

use super::os::{self, PacketSocket, Traffic};
use crate::wire::{
    dcp::{self, Change, Message, Station},
    ethernet::{Frame, Mac},
};

/// In units of 10 ms. A plant's devices would flood a switch if all answered at once.
const SPREAD: u16 = 64;
const ALL_ANSWER_WITHIN: Duration = Duration::from_millis(1500);
/// A device may write to its flash memory first.
const SET_TIMEOUT: Duration = Duration::from_secs(4);
const MOST_STATIONS: usize = 4096;

/// Sends a request, and hands each answer to `take` until that gives a result or the time is over.
fn ask<T>(
    interface: &str,
    request: impl FnOnce(Mac, u32) -> Vec<u8>,
    longest: Duration,
    mut take: impl FnMut(Mac, &Message) -> Option<T>,
) -> Result<Option<T>, String> {
    let (socket, xid) = (PacketSocket::open(interface, Traffic::Dcp)?, fastrand::u32(..));
    socket.send(&request(socket.mac, xid)).map_err(|error| format!("cannot send on {interface:?}: {error}"))?;
    let (deadline, mut room) = (Instant::now() + longest, [0; os::FRAME_ROOM]);
    loop {
        let left = deadline.saturating_duration_since(Instant::now());
        os::wait([socket.as_fd()], left);
        for _ in 0..MOST_STATIONS {
            let Some(bytes) = socket.receive(&mut room) else { break };
            let Some(frame) = Frame::parse(bytes).filter(|frame| frame.to == socket.mac) else { continue };
            let answer = Message::parse(&frame).filter(|message| message.xid == xid);
            if let Some(result) = answer.and_then(|message| take(frame.from, &message)) {
                return Ok(Some(result));
            }
        }
        if left.is_zero() {
            return Ok(None);
        }
    }
}

async fn apart<T: Send + 'static>(work: impl FnOnce() -> Result<T, String> + Send + 'static) -> Result<T, String> {
    tokio::task::spawn_blocking(work).await.map_err(|error| error.to_string())?
}

/// Asks every PROFINET station on an interface who it is. It changes nothing.
pub async fn discover(interface: &str) -> Result<Vec<Station>, String> {
    let (interface, mut all) = (interface.to_owned(), BTreeMap::new());
    apart(move || {
        let collect = |from, message: &Message| {
            all.extend(message.station().map(|station| (from, station)));
            (all.len() >= MOST_STATIONS).then_some(())
        };
        ask(&interface, |mac, xid| dcp::identify(mac, xid, None, SPREAD), ALL_ANSWER_WITHIN, collect)?;
        Ok(all.into_values().collect())
    })
    .await
}

/// The first station that fits. With a name, no other is disturbed.
pub async fn find(
    interface: &str,
    name: Option<String>,
    fits: impl Fn(&Station) -> bool + Send + 'static,
) -> Result<Option<Station>, String> {
    let (interface, spread) = (interface.to_owned(), if name.is_some() { 1 } else { SPREAD });
    let request = move |mac, xid| dcp::identify(mac, xid, name.as_deref(), spread);
    apart(move || ask(&interface, request, ALL_ANSWER_WITHIN, |_, message| message.station().filter(&fits))).await
}

/// It is sent once.
pub async fn set(interface: &str, device: Mac, change: Change) -> Result<(), CommandError> {
    let (interface, request) = (interface.to_owned(), move |mac, xid| dcp::set(mac, device, xid, &change));
    let take = move |from, message: &Message| message.outcome().filter(|_| from == device);
    match apart(move || ask(&interface, request, SET_TIMEOUT, take)).await.map_err(CommandError::unavailable)? {
        Some(outcome) => outcome.map_err(|reason| CommandError::new(ErrorKind::Refused, reason)),
        None => Err(crate::machine::call::Failure::Silent.of_write()),
    }
}
