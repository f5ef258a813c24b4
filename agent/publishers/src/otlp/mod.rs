//! The otlp publisher.
