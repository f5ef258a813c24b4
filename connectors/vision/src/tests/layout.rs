use proptest::{collection::vec, prelude::*};
use serde_json::{Value, json};

use super::{bytes, seeded};
use crate::{
    chunk::Chunk,
    layout::{Bus, Layout},
    report,
};

fn layout(elements: Value) -> Layout {
    Layout::new(json!({"layouter": "flexible", "format": {"dataencoding": "ascii"}, "elements": elements})).unwrap()
}

fn fields(layout: &Layout, data: &[u8]) -> Result<Value, String> {
    layout.decode(data, Bus::TCP).map(|decoded| decoded.fields.into())
}

fn text(value: &str) -> Value {
    json!({"type": "string", "value": value})
}

fn chunk(kind: u32, version: u32, header: u32, [width, height, format]: [u32; 3], data: &[u8]) -> Vec<u8> {
    let mut chunk =
        [kind, header + data.len() as u32, header, version, width, height, format].map(u32::to_le_bytes).concat();
    chunk.resize(header as usize, 0);
    [&chunk, data].concat()
}

#[test]
fn texts_that_every_field_would_copy_are_limited() {
    let refusal = |format: Value, id: String| {
        Layout::new(json!({"layouter": "flexible", "format": format, "elements": [{"type": "int8", "id": id}]})).err()
    };
    assert_eq!(refusal(json!({"displayformat": "scientific"}), "a".repeat(128)), None);
    assert!(refusal(json!({}), "a".repeat(129)).unwrap().contains("at most 128 bytes"));
    for key in ["fill", "decimalseparator", "displayformat"] {
        assert!(refusal(json!({key: "0".repeat(33)}), "a".into()).unwrap().contains("at most 32 bytes"));
    }
}

#[test]
fn an_id_that_repeats_thousands_of_times_is_numbered_in_order() {
    let layout = layout(vec![json!({"type": "uint8", "id": "a", "format": {"dataencoding": "binary"}}); 4000].into());
    let fields = fields(&layout, &(1..=4000).map(|number| number as u8).collect::<Vec<_>>()).unwrap();
    assert_eq!(fields["a"], 1);
    assert!((2..=4000).all(|number| fields[format!("a_{number}")] == number % 256));
}

#[test]
fn numbers_are_read_in_every_format() {
    let left = json!({"width": 7, "precision": 1, "fill": "_", "alignment": "left", "decimalseparator": ","});
    for (kind, format, data, value) in [
        // The three examples of 3.4.4.
        ("float32", left, &b"33,5___"[..], json!(33.5)),
        ("int16", json!({"dataencoding": "binary", "order": "network", "scale": 10}), b"\x01\x4F", json!(335)),
        ("float32", json!({"precision": 1, "scale": 1.8, "offset": 32}), b"92.3", json!(92.3)),
        ("int16", json!({"dataencoding": "binary"}), b"\xFE\xFF", json!(-2)),
        ("uint8", json!({"dataencoding": "binary"}), b"\xFE", json!(254)),
        ("float32", json!({"dataencoding": "binary", "order": "big"}), b"\x3D\xCC\xCC\xCD", json!(0.1)),
        ("float32", json!({"displayformat": "scientific", "precision": 2}), b"-1.25e+03", json!(-1250.0)),
        ("float32", json!({}), b"nan", json!(null)),
        ("uint32", json!({"base": 16, "width": 4, "fill": "0"}), b"00fF", json!(255)),
        ("uint32", json!({"width": 3, "fill": "0"}), b"000", json!(0)),
        ("int32", json!({"width": 4, "fill": "0"}), b"00-5", json!(-5)),
        ("uint8", json!({"width": 2}), b"1234", json!(1234)),
    ] {
        let layout = layout(json!([{"type": kind, "id": "x", "format": format}, text(" Fahrenheit")]));
        assert_eq!(fields(&layout, &[data, b" Fahrenheit"].concat()), Ok(json!({"x": value})), "{format}");
    }
}

#[test]
fn lists_and_texts_without_a_length_end_where_the_rest_fits() {
    let list = |elements| json!({"type": "records", "id": "codes", "elements": elements});
    let content = json!({"type": "blob", "id": "content"});
    for (elements, data, codes) in [
        (
            json!([text("star;"), list(json!([content, text(";")])), text("stop")]),
            "star;a;stop;stop",
            json!(["a", "stop"]),
        ),
        (json!([list(json!([text(";"), content])), text(";stop")]), ";a;b;stop", json!(["a", "b"])),
        (json!([content, text(";"), {"type": "int16", "id": "n"}]), "a;b;1", json!(["a;b"])),
        (json!([list(json!([content]))]), "all of it", json!(["all of it"])),
    ] {
        assert_eq!(report::data(layout(elements).decode(data.as_bytes(), Bus::TCP).unwrap())["codes"], codes);
    }
    let touching = layout(json!([list(json!([{"type": "uint8", "id": "n", "format": {"width": 2}}]))]));
    assert_eq!(fields(&touching, b"01 203"), Ok(json!({"codes": [{"n": 1}, {"n": 2}, {"n": 3}]})));
}

#[test]
fn the_manuals_hello_is_read_and_a_cut_one_is_refused() {
    let layout = Layout::code_reader().unwrap();
    let hello = bytes("0001 0005 4845 4C4C 4F00 0000");
    let data = report::data(layout.decode(&hello, Bus::IO_LINK).unwrap());
    assert_eq!((&data["passed"], &data["codes"]), (&json!(true), &json!(["HELLO"])));
    assert_eq!(layout.decode(&hello[..7], Bus::IO_LINK).unwrap_err(), "at byte 4, content has 5 bytes and 3 are left");
}

#[test]
fn a_huge_count_or_an_endless_search_is_given_up() {
    let sized = layout(json!([{"type": "uint32", "id": "aSize"}, {"type": "records", "id": "a", "elements": []}]));
    assert!(fields(&sized, b"4000000000").unwrap_err().contains("given up"));
    let long = layout(json!([{"type": "uint32", "id": "aSize"}, {"type": "blob", "id": "a"}]));
    assert!(fields(&long, &[&b"900000"[..], &[b'x'; 900_000]].concat()).unwrap_err().contains("too much text"));
    let ambiguous = [&[0, 1][..], &[0, 1, b'x'].repeat(50), &[0xFF]].concat();
    assert!(Layout::code_reader().unwrap().decode(&ambiguous, Bus::IO_LINK).unwrap_err().contains("at byte 152"));
}

#[test]
fn a_layout_file_is_read_as_it_is_saved() {
    let source = layout(json!([text("°")])).source().clone();
    let utf16: Vec<u8> = format!("\u{feff}{source:#}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [utf16, json!(source.to_string()).to_string().into_bytes()] {
        assert_eq!(Layout::from_bytes(&saved).unwrap().source(), &source);
    }
    assert!(Layout::from_bytes(b"{\n\"layouter\": }").unwrap_err().contains("line 2"));
}

#[test]
fn chunks_become_files_without_their_padding() {
    let file = |bytes: &[u8]| Chunk::parse(bytes).and_then(|(chunk, _)| chunk.to_file());
    let pixels = |bytes: &[u8]| {
        let mut reader = png::Decoder::new(std::io::Cursor::new(file(bytes).unwrap().1)).read_info().unwrap();
        let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
        reader.next_frame(&mut pixels).unwrap();
        pixels
    };
    assert_eq!(pixels(&chunk(251, 2, 48, [3, 1, 0], &[1, 2, 3, 0])), [1, 2, 3]);
    assert_eq!(pixels(&chunk(250, 3, 80, [2, 1, 2], &[0xFF, 0x0F, 1, 0])), [0xFF, 0xF0, 0, 0x10]);
    assert_eq!(file(&chunk(260, 3, 64, [8, 1, 0], &bytes("FFD801FFD9000000"))), Ok(("jpg", bytes("FFD801FFD9"))));
    assert!(file(&chunk(251, 2, 48, [u32::MAX, u32::MAX, 0], &[0; 4])).unwrap_err().contains("only 4 bytes"));
    assert!(file(&chunk(251, 2, 48, [2, 2, 0], &[0; 4])[..50]).unwrap_err().contains("50 are left"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_codes_come_back_whatever_the_padding(codes in vec(vec(any::<u8>(), 1..40), 0..6), padding in 0..28usize) {
        let mut data = vec![0, 1];
        codes.iter().for_each(|code| data.extend([&[0, code.len() as u8], &code[..]].concat()));
        data.extend(vec![0; padding]);
        let layout = Layout::code_reader().unwrap();
        prop_assert_eq!(layout.decode(&data, Bus::IO_LINK).unwrap().codes, codes);
    }

    #[test]
    fn no_result_causes_a_panic(data in "[0-9;. e+-]{0,24}|\\PC{0,24}", width in 0..4, fill in "[0 _-]") {
        let format = json!({"width": width, "fill": fill, "displayformat": "scientific"});
        let record = ["float32", "int8", "blob"].map(|kind| json!({"type": kind, "id": "x", "format": format}));
        let layout = layout(json!([{"type": "records", "id": "a", "elements": record}])).with_images().unwrap();
        prop_assert!(fields(&layout, data.as_bytes()).map_or_else(|reason| !reason.is_empty(), |all| all.is_object()));
    }
}

mod reference {
    use super::*;

    #[test]
    #[ignore = "needs FIELDTAP_REFERENCE"]
    fn the_factory_layout_of_an_o2d5_reads_matches_and_objects() {
        let folder = std::path::PathBuf::from(std::env::var_os("FIELDTAP_REFERENCE").unwrap());
        let layout = Layout::from_file(&folder.join("corpus/vision/o2d5-layout-tcp.json")).unwrap();
        let group = |data: &str| fields(&layout, data.as_bytes()).unwrap()["Models"][0]["GroupResults"][0].clone();
        let matched = group("star;1;01;000;01;1;01;00;1;1;0; 98;0;stop");
        assert_eq!(matched["matches_list_pass"], json!([{"match_id": 0, "score": 98}]));
        // The number of matches need not be the length of their list.
        let objects = group("star;1;01;000;02;1;01;00;1;1;1;7;1500;stop");
        assert_eq!(objects["object_list_pass"], json!([{"object_id": 7, "object_area": [{"value": 1500}]}]));
    }
}
