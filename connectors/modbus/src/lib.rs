//! The Modbus TCP interface of the ifm AL1340.
