//! Simulated devices on EtherNet/IP.
