//! An AL1340 over Modbus TCP.
