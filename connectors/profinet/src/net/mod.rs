//! The sockets and the thread that run the state machines.

pub mod bus;
pub mod caller;
pub mod dcp;
mod os;
