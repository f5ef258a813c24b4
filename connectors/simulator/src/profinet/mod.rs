//! Simulated devices on PROFINET.
