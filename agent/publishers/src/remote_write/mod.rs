//! The remote_write publisher.
