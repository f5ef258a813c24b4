//! GSDMLs as vendors ship them: bare XML, or a ZIP archive with pictures and several releases.

use std::{
    fs::File,
    io::{Cursor, Read},
    path::Path,
};

use zip::ZipArchive;

use super::Gsdml;

/// The largest real GSDMLs have some megabytes.
const LARGEST: u64 = 32 << 20;
const MOST_ENTRIES: usize = 10_000;

fn read_limited(source: impl Read) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    source.take(LARGEST + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    if bytes.len() as u64 > LARGEST {
        return Err(format!("it is larger than the limit of {} MiB", LARGEST >> 20));
    }
    Ok(bytes)
}

/// The family and the release in a name such as `GSDML-V2.35-ifm-AL1x0x-20230101.xml`.
fn release(path: &str) -> Option<(String, String)> {
    let name = path.rsplit(['/', '\\']).next()?.to_lowercase();
    let (version, rest) = name.strip_prefix("gsdml-")?.strip_suffix(".xml")?.split_once('-')?;
    let is_stamp = |part: &&str| part.len() >= 6 && part.bytes().all(|c| c.is_ascii_digit());
    let (stamp, family): (Vec<&str>, Vec<&str>) = rest.split('-').partition(is_stamp);
    Some((family.join("-"), format!("{} {version}", stamp.concat())))
}

/// The newest GSDML in an archive.
fn unpack(bytes: &[u8]) -> Result<Vec<u8>, String> {
    let damaged = |error: zip::result::ZipError| format!("it is no readable ZIP archive: {error}");
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    if archive.len() > MOST_ENTRIES {
        return Err(format!("it has more than {MOST_ENTRIES} entries"));
    }
    let mut found = Vec::new();
    for index in 0..archive.len() {
        let path = String::from_utf8_lossy(archive.by_index_raw(index).map_err(damaged)?.name_raw()).into_owned();
        found.extend(release(&path).map(|(family, release)| (family, release, index, path)));
    }
    found.sort();
    match (found.first(), found.last()) {
        (Some((first, ..)), Some((last, _, index, _))) if first == last => {
            read_limited(archive.by_index(*index).map_err(damaged)?)
        }
        (Some((.., one)), Some((.., other))) => {
            Err(format!("it describes several devices, as in {one} and {other}; unpack it and name one file"))
        }
        _ => Err("it holds no file named GSDML-….xml; unpack it and name the file".to_owned()),
    }
}

impl Gsdml {
    pub fn from_file(path: &Path) -> Result<Self, String> {
        let bytes = File::open(path).map_err(|error| error.to_string()).and_then(read_limited);
        bytes.and_then(|bytes| Self::from_bytes(&bytes)).map_err(|reason| format!("{}: {reason}", path.display()))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        if bytes.starts_with(b"PK") { super::parse::parse(&unpack(bytes)?) } else { super::parse::parse(bytes) }
    }
}
