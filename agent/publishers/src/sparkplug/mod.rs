//! The sparkplug publisher.
