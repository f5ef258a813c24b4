//! An IO-Link master for directly wired devices.
//!
//! Read `stack` first: the protocol of one port, without I/O or clock. `worker` is the thread that joins stacks to a
//! transceiver of `phy`, and `master` offers them to the agent.

mod config;
mod master;
mod os;
mod phy;
mod saved;
#[doc(hidden)]
pub mod stack;
mod worker;

pub use config::{Config, PortKeys};
pub use master::LocalMaster;
#[doc(hidden)]
pub use {os::pty::Pty, phy::max14819::Bus};
