//! The data types of an IODD, flattened: a record or array is a list of simple items.

use std::sync::Arc;

/// The longest ISDU.
pub const MAX_BITS: u32 = 232 * 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Boolean,
    UInteger,
    Integer,
    Float32,
    String,
    OctetString,
    Time,
    TimeSpan,
}

/// A raw number. Integers are apart from floats, which cannot hold all 64 bits.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Raw {
    Integer(i128),
    Float(f32),
}

/// A `ValueRange`, or a `SingleValue` where both ends are equal.
#[derive(Clone, Debug)]
pub struct Choice {
    pub low: Raw,
    pub high: Raw,
    pub name: Option<Arc<str>>,
}

impl Choice {
    pub fn contains(&self, raw: Raw) -> bool {
        self.low <= raw && raw <= self.high
    }

    pub fn is_range(&self) -> bool {
        self.low != self.high
    }
}

impl Raw {
    pub fn as_f64(self) -> f64 {
        match self {
            Self::Integer(number) => number as f64,
            Self::Float(number) => number.into(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Simple {
    pub kind: Kind,
    pub bits: u32,
    pub choices: Arc<[Choice]>,
}

#[derive(Clone, Debug)]
pub struct Item {
    /// 0 for the one item of a simple type.
    pub subindex: u8,
    pub offset: u32,
    /// `None` outside records.
    pub name: Option<Arc<str>>,
    pub simple: Simple,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Simple,
    Record,
    Array,
}

#[derive(Clone, Debug)]
pub struct Datatype {
    pub shape: Shape,
    pub bits: u32,
    pub items: Arc<[Item]>,
    pub subindex_access: bool,
}

impl Datatype {
    pub fn simple(simple: Simple) -> Self {
        let bits = simple.bits;
        let items = Arc::new([Item { subindex: 0, offset: 0, name: None, simple }]);
        Self { shape: Shape::Simple, bits, items, subindex_access: false }
    }

    /// The first element lies in the highest bits.
    pub fn array(element: &Simple, count: u8, subindex_access: bool) -> Self {
        let item = |subindex| Item {
            subindex,
            offset: u32::from(count - subindex) * element.bits,
            name: None,
            simple: element.clone(),
        };
        let items = (1..=count).map(item).collect();
        Self { shape: Shape::Array, bits: u32::from(count) * element.bits, items, subindex_access }
    }

    /// Its length as a parameter. There an integer on its own fills 1, 2, 4 or 8 bytes.
    pub fn parameter_length(&self) -> usize {
        let bytes = self.bits.div_ceil(8) as usize;
        match (self.shape, self.items.first().map(|item| item.simple.kind)) {
            (Shape::Simple, Some(Kind::Integer | Kind::UInteger)) => bytes.next_power_of_two(),
            _ => bytes,
        }
    }
}
