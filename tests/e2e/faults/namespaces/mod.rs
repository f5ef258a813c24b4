//! Faults that take a disk or a network of the test's own.

mod disks;
mod wires;
