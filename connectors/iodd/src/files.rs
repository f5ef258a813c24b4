//! IODDs as vendors ship them: bare XML, or ZIP archives with folders, pictures and language files.

use std::{
    fs::File,
    io::{Cursor, Read},
    path::Path,
};

use zip::ZipArchive;

use crate::{Error, Result, description::Iodd, error, parse::parse};

/// The limit on a file, and on all that is unpacked from it.
pub const MAX_FILE_SIZE: u64 = 64 << 20;
/// The largest real IODDs have a few megabytes.
const MAX_XML_SIZE: u64 = 16 << 20;
const MAX_ZIP_ENTRIES: usize = 10_000;
/// Vendors pack one archive for each device into an archive for the family.
const MAX_ZIP_DEPTH: u32 = 2;

/// Each device description in a file, or why it could not be read. Language files give nothing.
pub fn read_file(path: &Path) -> Vec<Result<Iodd>> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let limit = if has_extension(&name, "zip") { MAX_FILE_SIZE } else { MAX_XML_SIZE };
    let file = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)));
    match file.map_err(|e| Error(e.to_string())).and_then(|(size, file)| read_limited(file, size, limit)) {
        Ok(bytes) => read_bytes(&name, &bytes),
        Err(error) => vec![Err(error)],
    }
}

/// Like [`read_file`], for a file in memory.
pub fn read_bytes(name: &str, bytes: &[u8]) -> Vec<Result<Iodd>> {
    let mut reader = Reader::new(&|_| false);
    if let Err(error) = reader.read(name, bytes, 0) {
        reader.found.push(Err(error));
    }
    reader.found
}

/// The XML of a description, also from within an archive.
pub(crate) fn read_xml(path: &Path, is_wanted: &dyn Fn(&Iodd) -> bool) -> Option<Vec<u8>> {
    let mut reader = Reader::new(is_wanted);
    reader.read("", &read_limited(File::open(path).ok()?, 0, MAX_FILE_SIZE).ok()?, 0).ok()?;
    reader.wanted_xml
}

pub(crate) fn is_candidate(name: &str) -> bool {
    // macOS puts a file of attributes, named `._NAME`, beside each file.
    (has_extension(name, "xml") || has_extension(name, "zip")) && !name.starts_with("._")
}

fn has_extension(name: &str, wanted: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| extension.eq_ignore_ascii_case(wanted))
}

fn read_limited(source: impl Read, stated_size: u64, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if stated_size <= limit {
        source.take(limit + 1).read_to_end(&mut bytes).map_err(|e| Error(e.to_string()))?;
    }
    if stated_size.max(bytes.len() as u64) > limit {
        return error(format!("it is larger than the limit of {} MiB", limit.div_ceil(1 << 20)));
    }
    Ok(bytes)
}

struct Reader<'a> {
    is_wanted: &'a dyn Fn(&Iodd) -> bool,
    wanted_xml: Option<Vec<u8>>,
    found: Vec<Result<Iodd>>,
    bytes_left: u64,
    entries_left: usize,
}

impl<'a> Reader<'a> {
    fn new(is_wanted: &'a dyn Fn(&Iodd) -> bool) -> Self {
        Self {
            is_wanted,
            wanted_xml: None,
            found: Vec::new(),
            bytes_left: MAX_FILE_SIZE,
            entries_left: MAX_ZIP_ENTRIES,
        }
    }

    fn read(&mut self, name: &str, bytes: &[u8], depth: u32) -> Result<()> {
        if bytes.starts_with(b"PK") {
            return self.unpack(bytes, depth);
        }
        if bytes.len() as u64 > MAX_XML_SIZE {
            return error(format!("it is larger than the limit of {} MiB", MAX_XML_SIZE >> 20));
        }
        let iodd = parse(name, bytes)?;
        if iodd.as_ref().is_some_and(self.is_wanted) {
            self.wanted_xml = Some(bytes.to_vec());
        }
        self.found.extend(iodd.map(Ok));
        Ok(())
    }

    fn unpack(&mut self, bytes: &[u8], depth: u32) -> Result<()> {
        if depth == MAX_ZIP_DEPTH {
            return error(format!("archives nest deeper than {MAX_ZIP_DEPTH} levels"));
        }
        let damaged = |e: zip::result::ZipError| Error(format!("it is no readable ZIP archive: {e}"));
        let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
        let Some(left) = self.entries_left.checked_sub(archive.len()) else {
            return error(format!("it has more than {MAX_ZIP_ENTRIES} entries"));
        };
        self.entries_left = left;
        for index in 0..archive.len() {
            let entry = archive.by_index(index).map_err(damaged)?;
            let path = String::from_utf8_lossy(entry.name_raw()).into_owned();
            let name = path.rsplit(['/', '\\']).next().unwrap_or_default();
            if !is_candidate(name) {
                continue;
            }
            let size = entry.size();
            if size > self.bytes_left {
                return error(format!("it unpacks to more than the limit of {} MiB", MAX_FILE_SIZE >> 20));
            }
            self.bytes_left -= size;
            let limit = if has_extension(name, "zip") { size } else { size.min(MAX_XML_SIZE) };
            if let Err(e) = read_limited(entry, size, limit).and_then(|inner| self.read(name, &inner, depth + 1)) {
                self.found.push(error(format!("{path}: {e}")));
            }
        }
        Ok(())
    }
}
