//! A device on the IO-Link wire.
