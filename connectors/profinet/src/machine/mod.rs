//! The protocol's state machines. They have no socket and no clock: packets and the time go in, and packets come out.

pub mod alarms;
pub mod call;
pub mod exchange;
