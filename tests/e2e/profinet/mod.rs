//! PROFINET. All that sends a frame is in `namespaces`.

mod config;
mod namespaces;

use tempfile::NamedTempFile;

fn file(content: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    file
}
