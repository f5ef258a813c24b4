//! The ways in for `tests/fuzz` to what the driver and the fieldbus session do not reach.

use bytes::BufMut;

use crate::{
    chunk::Chunk,
    discovery,
    layout::{Bus, Layout},
    order::Order,
    pcic::{
        Protocol,
        frame::{Expect, Framer},
        request,
    },
    report,
};

/// A layout, and a result that is read by it.
pub fn result(layout: &[u8], result: &[u8]) {
    let Ok(layout) = Layout::from_bytes(layout) else { return };
    for layout in layout.with_images().iter().chain([&layout]) {
        for decoded in [Bus::TCP, Bus::IO_LINK].into_iter().flat_map(|bus| layout.decode(result, bus)) {
            report::data(decoded);
        }
    }
}

/// Pictures, or the answer to a search.
pub fn message(bytes: &[u8]) {
    discovery::parse(bytes);
    Chunk::parse_all(bytes).into_iter().flatten().for_each(|chunk| drop(chunk.to_file()));
}

/// A PCIC stream. `choice` picks the version, the size of a read, and the order that is being answered.
pub fn stream(choice: [u8; 3], bytes: &[u8]) {
    let orders = [
        Order::ListApplications {},
        Order::GetLayout {},
        Order::GetError {},
        Order::GetFocus {},
        Order::GetDeviceInfo {},
        Order::GetString { id: 0 },
        Order::GetIo { io: 1 },
        Order::GetStatistics {},
        Order::GetProtocol {},
        Order::SetProtocol { version: 3 },
    ];
    let [protocol, size, order] = choice.map(usize::from);
    let mut framer = Framer::new([Protocol::V3, Protocol::V2, Protocol::V1][protocol % 3]);
    let order = &orders[order % orders.len()];
    let mut expect = request::expect(order);
    for read in bytes.chunks(size + 1) {
        framer.room().put_slice(read);
        while let Some(message) = framer.next(expect).transpose() {
            let Ok(message) = message else { return };
            message.content.ok().and_then(|content| request::decode(order, &content));
            expect = Expect::Plain;
        }
    }
}
