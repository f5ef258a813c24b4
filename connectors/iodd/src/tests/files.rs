use std::io::{Cursor, Write};

use fieldtap_model::{DeviceId, VendorId};
use zip::{ZipWriter, write::SimpleFileOptions};

use super::document;
use crate::{Library, Revision, read_bytes};

fn zip(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in entries {
        archive.start_file(*name, SimpleFileOptions::default().compression_level(Some(1))).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn refusal(bytes: &[u8]) -> String {
    read_bytes("x", bytes).remove(0).unwrap_err().to_string()
}

#[test]
fn a_file_loads_however_it_was_saved() {
    let text = document("");
    let latin: Vec<u8> = text.chars().map(|c| c as u8).collect();
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [format!("\u{feff}\n{}", text.replace('\n', "\r\n")).into_bytes(), latin, utf16] {
        assert_eq!(read_bytes("x", &saved).remove(0).unwrap().vendor, "Müller");
    }
}

#[test]
fn an_archive_gives_each_device_and_a_broken_entry_costs_only_itself() {
    let second = zip(&[("b.xml", document("").replace(r#"deviceId="1""#, r#"deviceId="2""#).as_bytes())]);
    let archive = zip(&[
        ("deep/er/A.XML", document("").as_bytes()),
        ("a-de.xml", b"<ExternalTextDocument/>"),
        ("__MACOSX/._a.xml", b"\0\x05"),
        ("logo.png", b"\x89PNG"),
        ("cut.xml", b"<IODevice>"),
        ("family.zip", &second),
    ]);
    let found: Vec<_> = read_bytes("x.zip", &archive).into_iter().map(|r| r.map(|iodd| iodd.device_id.0)).collect();
    assert!(
        matches!(&found[..], [Ok(1), Err(error), Ok(2)] if error.to_string().starts_with("cut.xml: ")),
        "{found:?}"
    );
}

#[test]
fn input_past_a_limit_is_refused_with_the_limit() {
    assert!(refusal(b"<!DOCTYPE a [<!ENTITY e 'e'>]><a>&e;</a>").contains("DOCTYPE"));
    assert!(refusal("<a b='/>'>".repeat(100_000).as_bytes()).contains("deeper than 64"));
    assert!(refusal(&zip(&[("a.xml", &vec![b' '; 17 << 20])])).contains("16 MiB"));
    assert!(refusal(&zip(&[("a.zip", &zip(&[("b.zip", &zip(&[]))]))])).contains("nest deeper"));
}

#[test]
fn the_library_prefers_the_revision_of_the_device_and_then_the_newest() {
    let dir = tempfile::tempdir().unwrap();
    let folders = [dir.path().to_owned()];
    let add = |name: &str, date, revision| {
        std::fs::write(dir.path().join(name), document("").replace("2020-01-01", date).replace("V1.1", revision))
            .unwrap();
    };
    add("a.xml", "2019-01-01", "V1.1");
    add("b.XML", "2021-01-01", "V1.1");
    add("c.xml", "2020-01-01", "V1.1");
    let library = Library::scan(&folders);
    let find = |library: &Library, revision| library.find(VendorId(65535), DeviceId(1), revision).unwrap().file.clone();
    assert_eq!(find(&library, Some(Revision::V1_0)), "b.XML");
    assert!(library.rescan(&folders).is_none());

    add("d.xml", "2022-01-01", "V1.0");
    let library = library.rescan(&folders).unwrap();
    assert_eq!(
        [Some(Revision::V1_0), Some(Revision::V1_1), None].map(|r| find(&library, r)),
        ["d.xml", "b.XML", "b.XML"]
    );
    assert!(library.find(VendorId(65535), DeviceId(2), None).is_none());
}

#[test]
fn an_iodd_with_any_attribute_garbled_loads_or_is_refused() {
    let pieces: Vec<&str> = include_str!("../../../simulator/iodd/thermometer.xml").split('"').collect();
    let mut loaded = 0;
    for place in (1..pieces.len()).step_by(2) {
        for wrong in ["", "0", "-1", "65", "4294967295", "1e308", "NaN", "StringT", "ArrayT"] {
            let mut garbled = pieces.clone();
            garbled[place] = wrong;
            let Some(Ok(iodd)) = read_bytes("x", garbled.join("\"").as_bytes()).pop() else { continue };
            let parameters =
                iodd.variables.iter().flat_map(|variable| iodd.parameter(variable, 0, &Default::default()));
            for plan in parameters.chain([super::inputs(&iodd, &Default::default())]) {
                plan.decode(&vec![0xFF; plan.length()], &mut Vec::new()).unwrap();
            }
            loaded += 1;
        }
    }
    assert!(loaded > 100);
}
