//! PROFINET. All that sends a frame is in `namespaces`.

mod config;
mod namespaces;
