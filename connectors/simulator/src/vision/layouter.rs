//! Writes a result as a layout says.

use serde_json::{Value as Json, json};

use super::{Part, Picture};

fn list(id: &str, elements: Json) -> Json {
    json!({"type": "records", "id": id, "elements": elements})
}

fn field(kind: &str, id: &str) -> Json {
    json!({"type": kind, "id": id})
}

fn text(value: &str) -> Json {
    json!({"type": "string", "value": value})
}

fn codes(code: Json) -> Json {
    list("Models", json!([list("GroupResults", json!([list("codes", code)]))]))
}

/// `star;1;5;HELLO;stop`
pub fn codes_as_text() -> Json {
    let code = json!([field("int16", "content_number_of_bytes"), text(";"), field("blob", "content"), text(";")]);
    let elements = [text("star;"), field("int16", "ApplicationDecodingResult"), text(";"), codes(code), text("stop")];
    json!({"layouter": "flexible", "format": {"dataencoding": "ascii"}, "elements": elements})
}

pub fn codes_in_binary() -> Json {
    let code = json!([field("int16", "content_number_of_bytes"), field("blob", "content")]);
    let elements = [field("int16", "ApplicationDecodingResult"), codes(code)];
    json!({"layouter": "flexible", "format": {"dataencoding": "binary", "order": "busdepending"}, "elements": elements})
}

pub fn chunk(picture: &Picture) -> Vec<u8> {
    // JPEG gets the header of version 3, and raw pictures that of version 2.
    let (kind, version, header, width, data) = match picture {
        Picture::Jpeg(data) => (260, 3, 64, data.len() as u32, data),
        Picture::Mono(width, data) => (251, 2, 48, *width, data),
    };
    let size = header + data.len().next_multiple_of(if version == 3 { 16 } else { 4 });
    let words = [kind, size as u32, header as u32, version, width, data.len() as u32 / width.max(1)];
    let mut chunk = Vec::with_capacity(size);
    chunk.extend(words.map(u32::to_le_bytes).as_flattened());
    chunk.resize(48, 0);
    chunk.extend(if version == 3 { &b"{}"[..] } else { &[] });
    chunk.resize(header, 0);
    chunk.extend_from_slice(data);
    chunk.resize(size, 0);
    chunk
}

pub fn write(layout: &Json, part: &Part, big_endian: bool) -> Vec<u8> {
    let mut writer = Writer { defaults: &layout["format"], part, big_endian, out: Vec::new() };
    writer.elements(layout, 0);
    writer.out
}

struct Writer<'a> {
    defaults: &'a Json,
    part: &'a Part,
    big_endian: bool,
    out: Vec<u8>,
}

impl Writer<'_> {
    fn count(&self, list: &str) -> usize {
        match list {
            "Models" | "GroupResults" | "object_area" => 1,
            "codes" => self.part.codes.len(),
            "Images" => self.part.pictures.len(),
            "matches_list_pass" => self.part.passed.into(),
            _ => 0,
        }
    }

    /// `index` is that of the innermost record.
    fn elements(&mut self, parent: &Json, index: usize) {
        let part = self.part;
        for element in parent["elements"].as_array().into_iter().flatten() {
            let (kind, id) = (element["type"].as_str().unwrap_or(""), element["id"].as_str().unwrap_or(""));
            let code = part.codes.get(index).map_or(&[][..], Vec::as_slice);
            match (kind, id, part.pictures.get(index)) {
                ("records", ..) => (0..self.count(id)).for_each(|index| self.elements(element, index)),
                ("blob", "jpeg_image", Some(picture @ Picture::Jpeg(_)))
                | ("blob", "raw_image", Some(picture @ Picture::Mono(..))) => self.out.append(&mut chunk(picture)),
                ("blob" | "string", "content", _) => self.out.extend(code),
                ("blob" | "string", ..) => self.out.extend(element["value"].as_str().unwrap_or("").bytes()),
                (_, "content_number_of_bytes", _) => self.number(element, kind, code.len() as f64),
                (_, "ApplicationDecodingResult" | "ModelDecodingResult" | "group_passed" | "number_of_matches", _) => {
                    self.number(element, kind, f64::from(part.passed));
                }
                (_, "score", _) => self.number(element, kind, 0.98),
                (_, "temp_illu", _) => self.number(element, kind, 33.5),
                _ => self.number(element, kind, id.strip_suffix("Size").map_or(index, |list| self.count(list)) as f64),
            }
        }
    }

    fn number(&mut self, element: &Json, kind: &str, value: f64) {
        let format = |key: &str| element["format"].get(key).unwrap_or(&self.defaults[key]);
        let value = value * format("scale").as_f64().unwrap_or(1.0) + format("offset").as_f64().unwrap_or(0.0);
        let is_float = kind == "float32";
        if format("dataencoding") == "binary" {
            let bits: usize = kind.trim_start_matches(char::is_alphabetic).parse().unwrap_or(32);
            let raw = if is_float { (value as f32).to_bits() } else { value.round() as i32 as u32 };
            let mut bytes: Vec<u8> = raw.to_le_bytes().into_iter().take(bits / 8).collect();
            if format("order") == "big"
                || format("order") == "network"
                || (self.big_endian && format("order") != "little")
            {
                bytes.reverse();
            }
            return self.out.extend(bytes);
        }
        let width = format("width").as_u64().unwrap_or(0).min(64) as usize;
        let precision = if is_float { format("precision").as_u64().unwrap_or(6).min(16) as usize } else { 0 };
        let text = match format("numericfill").as_bool() {
            Some(true) => format!("{value:0width$.precision$}"),
            _ => format!("{value:width$.precision$}"),
        };
        self.out.extend(text.bytes());
    }
}
