//! The postgres publisher.
