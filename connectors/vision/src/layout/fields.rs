//! Builds the JSON of a result from what the search has found.

use fieldtap_model::hex;
use serde_json::{Map, Value as Json};

use crate::chunk::Chunk;

pub const VERDICT: &str = "ApplicationDecodingResult";
const CODE: &str = "content";

pub enum Item<'a> {
    Number(&'a str, Json),
    Bytes(&'a str, &'a [u8]),
    Chunk(Chunk<'a>),
    List(&'a str),
    Record,
    EndOfList,
}

#[derive(Debug, Default)]
pub struct Decoded<'a> {
    /// By the ids of the layout. A list is an array of objects.
    pub fields: Map<String, Json>,
    pub codes: Vec<&'a [u8]>,
    pub chunks: Vec<Chunk<'a>>,
}

impl Decoded<'_> {
    pub fn verdict(&self) -> Option<f64> {
        self.fields.get(VERDICT)?.as_f64()
    }

    /// `None` where the layout has no verdict, or the sensor gives one that the manual does not know.
    pub fn passed(&self) -> Option<bool> {
        self.verdict().filter(|verdict| [0.0, 1.0].contains(verdict)).map(|verdict| verdict == 1.0)
    }
}

type Record = Map<String, Json>;

pub fn collect(items: Vec<Item<'_>>) -> Decoded<'_> {
    let mut decoded = Decoded::default();
    let mut lists: Vec<(&str, Vec<Record>)> = Vec::new();
    for item in items {
        let ended = if matches!(item, Item::EndOfList) { lists.pop() } else { None };
        let record = lists.last_mut().and_then(|(_, records)| records.last_mut()).unwrap_or(&mut decoded.fields);
        match item {
            Item::Number(id, value) => put(record, id, value),
            Item::Bytes(id, bytes) => {
                put(record, id, String::from_utf8_lossy(bytes).into());
                if str::from_utf8(bytes).is_err() {
                    put(record, &format!("{id}_hex"), hex::encode(bytes).into());
                }
                // A group without a code writes an empty one.
                if id == CODE && !bytes.is_empty() {
                    decoded.codes.push(bytes);
                }
            }
            Item::Chunk(chunk) => decoded.chunks.push(chunk),
            Item::List(id) => lists.push((id, Vec::new())),
            Item::Record => lists.last_mut().into_iter().for_each(|(_, records)| records.push(Record::new())),
            // A list of nothing but pictures has no fields.
            Item::EndOfList => match ended {
                Some((id, records))
                    if records.iter().any(|r| !r.is_empty()) || (records.is_empty() && id != "Images") =>
                {
                    put(record, id, records.into());
                }
                _ => {}
            },
        }
    }
    decoded
}

/// A layout may write one source twice, in two formats. The second is `ID_2`.
fn put(record: &mut Record, id: &str, value: Json) {
    let id = if id.is_empty() { "value" } else { id };
    let name = |number: usize| if number == 1 { id.to_owned() } else { format!("{id}_{number}") };
    // By doubling and halving, since a layout may repeat one id thousands of times.
    let (mut taken, mut free) = (0, 1);
    while record.contains_key(&name(free)) {
        (taken, free) = (free, free + free.min(record.len()));
    }
    while free - taken > 1 {
        let middle = taken.midpoint(free);
        *(if record.contains_key(&name(middle)) { &mut taken } else { &mut free }) = middle;
    }
    record.insert(name(free), value);
}
