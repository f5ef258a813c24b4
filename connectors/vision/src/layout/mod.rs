//! The flexible layouter: a JSON document that says how the sensor writes a result.
//!
//! A layout compiles into a flat list of steps, which `decode` runs.

mod decode;
mod fields;
mod number;

use std::{io::Read, path::Path};

use serde::Deserialize;
use serde_json::{Value as Json, json};

pub use self::fields::Decoded;
use self::number::{Format, Kind, Number};

const MAX_FILE_SIZE: usize = 1 << 20;
const MAX_STEPS: usize = 4096;
/// Each field of a result has a copy of its id.
const MAX_ID: usize = 128;

/// The order of the bytes of a binary number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    /// The unsigned number of `size` bytes, up to 4, that starts at `at`.
    pub(crate) fn number(self, data: &[u8], at: usize, size: usize) -> Option<u32> {
        let (bytes, append) = (data.get(at..at + size)?.iter(), |sum: u32, byte: &u8| sum << 8 | u32::from(*byte));
        Some(if self == Self::Big { bytes.fold(0, append) } else { bytes.rev().fold(0, append) })
    }
}

/// What a transport does to a result.
#[derive(Clone, Copy, Debug)]
pub struct Bus {
    /// For a layout that names no order, or `busdepending`.
    pub order: ByteOrder,
    /// Zeros follow the result, up to the size of a container.
    pub padded: bool,
}

impl Bus {
    pub const TCP: Self = Self { order: ByteOrder::Little, padded: false };
    pub const IO_LINK: Self = Self { order: ByteOrder::Big, padded: true };
}

#[derive(Deserialize)]
struct Document {
    layouter: String,
    #[serde(default)]
    format: Format,
    elements: Vec<Element>,
}

#[derive(Deserialize)]
struct Element {
    #[serde(rename = "type")]
    kind: String,
    id: Option<String>,
    value: Option<Json>,
    #[serde(default)]
    format: Format,
    #[serde(default)]
    elements: Vec<Element>,
    fixed_size: Option<u32>,
}

/// How often a list repeats. The sensor writes no count unless the layout asks for one.
#[derive(Clone, Copy, Debug)]
enum Count {
    Fixed(u32),
    /// The number that this step has read.
    Given(usize),
    /// Probably the number that this step has read or counted, else as often as fits.
    Likely(usize),
    Open,
}

#[derive(Clone, Copy, Debug)]
enum Length {
    /// The number that this step has read.
    Given(usize),
    /// One chunk, or nothing where the application has no picture of this kind.
    Chunk,
    /// Up to whatever follows.
    Open,
}

#[derive(Clone, Debug)]
enum Step {
    Literal(Vec<u8>),
    Number(String, Number),
    Bytes {
        id: String,
        length: Length,
        format: Format,
    },
    /// Starts a list. Its `Repeat` follows, and its records end before `after`.
    List {
        id: String,
        count: Count,
    },
    Repeat {
        after: usize,
    },
    EndOfRecord {
        repeat: usize,
    },
}

#[derive(Clone, Debug)]
pub struct Layout {
    source: Json,
    steps: Vec<Step>,
}

impl Layout {
    pub fn from_file(path: &Path) -> Result<Self, String> {
        let mut bytes = Vec::new();
        let read =
            std::fs::File::open(path).and_then(|file| file.take(MAX_FILE_SIZE as u64 + 1).read_to_end(&mut bytes));
        read.map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        Self::from_bytes(&bytes).map_err(|reason| format!("{}: {reason}", path.display()))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        if bytes.len() > MAX_FILE_SIZE {
            return Err("a layout may have at most 1 MiB".to_owned());
        }
        let text = fieldtap_model::text::decode(bytes);
        Self::new(
            serde_json::from_str(text.trim_end_matches(['\0', '\x1A'])).map_err(|e| format!("it is no JSON: {e}"))?,
        )
    }

    pub fn new(source: Json) -> Result<Self, String> {
        // An exported configuration holds its layouts as strings.
        let source = match source {
            Json::String(text) => serde_json::from_str(&text).map_err(|error| format!("it is no JSON: {error}"))?,
            other => other,
        };
        let document = Document::deserialize(&source).map_err(|error| format!("it is no layout: {error}"))?;
        if document.layouter != "flexible" {
            return Err(format!("the layouter is {:?}, and only \"flexible\" is known", document.layouter));
        }
        let mut layout = Self { source, steps: Vec::new() };
        layout.compile(&document.elements, &document.format, &[])?;
        Ok(layout)
    }

    /// What a code reader sends over IO-Link from the factory (6.2.1).
    pub fn code_reader() -> Result<Self, String> {
        let list = |id: &str, elements: Json| json!({"type": "records", "id": id, "elements": elements});
        let code = json!([{"type": "int16", "id": "content_number_of_bytes"}, {"type": "blob", "id": "content"}]);
        let models = list("Models", json!([list("GroupResults", json!([list("codes", code)]))]));
        Self::new(json!({
            "layouter": "flexible",
            "format": {"dataencoding": "binary", "order": "busdepending"},
            "elements": [{"type": "int16", "id": fields::VERDICT}, models],
        }))
    }

    pub fn source(&self) -> &Json {
        &self.source
    }

    pub fn has_images(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Bytes { length: Length::Chunk, .. }))
    }

    pub fn is_text(&self) -> bool {
        !self.has_images() && !self.steps.iter().any(|step| matches!(step, Step::Number(_, n) if n.format.is_binary()))
    }

    /// The same with pictures. They go in front, where no open-ended field can swallow them.
    pub fn with_images(&self) -> Result<Self, String> {
        let mut source = self.source.clone();
        if let Some(elements) = source["elements"].as_array_mut().filter(|_| !self.has_images()) {
            let blobs = ["jpeg_image", "raw_image"].map(|id| json!({"type": "blob", "id": id}));
            elements.insert(0, json!({"type": "records", "id": "Images", "elements": blobs}));
        }
        Self::new(source)
    }

    /// `outer` has the steps of the enclosing records that come before.
    fn compile(&mut self, elements: &[Element], inherited: &Format, outer: &[usize]) -> Result<(), String> {
        let mut seen = outer.to_vec();
        for element in elements {
            let (at, id) = (self.steps.len(), element.id.clone().unwrap_or_default());
            if at >= MAX_STEPS {
                return Err(format!("a layout may have at most {MAX_STEPS} elements"));
            } else if id.len() > MAX_ID {
                return Err(format!("an id may have at most {MAX_ID} bytes"));
            }
            let format = element.format.or(inherited);
            format.check().map_err(|reason| format!("{id:?}: {reason}"))?;
            match (element.kind.as_str(), element.value.as_ref().and_then(Json::as_str)) {
                ("string" | "blob", Some(text)) => self.steps.push(Step::Literal(format.padded(text))),
                ("string" | "blob", None) => {
                    let size =
                        ["_number_of_bytes", "Size"].iter().find_map(|end| self.number(&seen, &(id.clone() + end)));
                    let is_image = element.kind == "blob" && id.ends_with("_image");
                    let length = if is_image { Length::Chunk } else { size.map_or(Length::Open, Length::Given) };
                    self.steps.push(Step::Bytes { id, length, format });
                }
                ("records", _) => {
                    let count = self.count(element, &id, &seen, outer.len());
                    self.steps.extend([Step::List { id, count }, Step::Repeat { after: 0 }]);
                    self.compile(&element.elements, &format, &seen)?;
                    self.steps.push(Step::EndOfRecord { repeat: at + 1 });
                    self.steps[at + 1] = Step::Repeat { after: self.steps.len() };
                }
                (name, _) => {
                    let kind = Kind::named(name).ok_or_else(|| format!("{id:?} has the unknown type {name:?}"))?;
                    self.steps.push(Step::Number(id, Number { kind, format }));
                }
            }
            seen.push(at);
        }
        Ok(())
    }

    fn number(&self, seen: &[usize], name: &str) -> Option<usize> {
        seen.iter().copied().rfind(|at| matches!(&self.steps[*at], Step::Number(id, _) if id == name))
    }

    /// The siblings of the list are in `seen` from `siblings` on.
    fn count(&self, list: &Element, name: &str, seen: &[usize], siblings: usize) -> Count {
        let is_twin = |at: &usize| matches!(&self.steps[*at], Step::List { id, .. } if id == name);
        let twin = seen[siblings..].iter().copied().rfind(is_twin);
        // The factory layout of the O2D5 has no size for this list.
        let matches = self.number(seen, "number_of_matches").filter(|_| name == "matches_list_pass");
        let given = self.number(seen, &format!("{name}Size")).map(Count::Given);
        list.fixed_size.map(Count::Fixed).or(given).or(twin.or(matches).map(Count::Likely)).unwrap_or(Count::Open)
    }
}
