//! The bytes on the disk. `docs/storage.md` describes them.

pub mod block;
pub mod chunk;
pub mod column;
mod numbers;
pub mod rollup;
pub mod wire;
