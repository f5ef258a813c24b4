//! An RFID head.
