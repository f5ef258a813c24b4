//! An IO-Link master for directly wired devices.
