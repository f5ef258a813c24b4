//! The way in for `tests/fuzz`.

use fieldtap_model::{Port, Timestamp};

use crate::{
    acyclic::{self, MAX_DATA, Request},
    registers::{Diagnosis, Input, Settings, text, to_words},
};

/// The registers of the configuration, the diagnosis, an acyclic response and the inputs, one after the other.
pub fn registers(bytes: &[u8]) {
    let mut words = to_words(bytes, false);
    let mut next = || words.next().unwrap_or(0);
    let settings = Settings::parse(&std::array::from_fn(|_| next()));
    for event in Diagnosis::parse_all(&std::array::from_fn(|_| next())).iter().flat_map(|port| port.events) {
        event.decode(Timestamp::MIN);
    }
    let (port, response) = (Port(1), std::array::from_fn(|_| next()));
    let data = &bytes[..bytes.len().min(MAX_DATA)];
    for request in [
        Request::Read { port, index: 0, subindex: 0 },
        Request::Write { port, index: 0, subindex: 0, data },
        Request::SetValidation(port, 1),
        Request::Reboot,
    ] {
        if let Some(Ok(data)) = acyclic::outcome(&request.encode(1), &response) {
            assert!(data.len() <= MAX_DATA);
            text(&data);
        }
    }
    let Some(Settings { layout, .. }) = settings else { return };
    let inputs: Vec<u16> = (0..Input::compact_words(layout)).map(|_| next()).collect();
    Input::compact(&inputs, layout);
    let single = &inputs[..2 + layout.words()];
    assert_eq!(layout.encode(&Input::single(single, layout).data).as_deref(), Some(&single[2..]));
}
