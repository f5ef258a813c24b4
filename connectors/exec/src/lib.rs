//! Any program that prints JSON lines, as a connector.
