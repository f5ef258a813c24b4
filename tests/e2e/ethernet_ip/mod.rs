//! EtherNet/IP: an observer and a scanner.
