//! Reads a JSON object with the standard's error for each kind of mistake, and builds one without empty fields.

use std::ops::RangeInclusive;

use serde_json::{Map, Value as Json};

use super::error::{Code, Result};

/// The length of a tag in a device.
const LONGEST_TEXT: usize = 32;

pub fn one_of<T>(name: &str, choices: &[(&str, T)]) -> String {
    format!("{name} must be one of: {}", choices.iter().map(|choice| choice.0).collect::<Vec<_>>().join(", "))
}

/// The standard leaves out what is not known, and has no null.
pub fn without_nulls(mut object: Json) -> Json {
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    object
}

#[derive(Clone, Copy)]
pub struct Fields<'a>(&'a Map<String, Json>);

impl<'a> Fields<'a> {
    /// A mistyped key must not leave a change half made, so it is refused.
    pub fn of(value: &'a Json, known: &[&str]) -> Result<Self> {
        let expected = || format!("an object with some of these is expected: {}", known.join(", "));
        let fields = value.as_object().ok_or_else(|| Code::TypeInvalid.because(expected()))?;
        match fields.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => Err(Code::ValueInvalid.because(format!("{key:?} is unknown; {}", expected()))),
            None => Ok(Self(fields)),
        }
    }

    /// The same, where there is nothing to do without a field.
    pub fn some_of(value: &'a Json, known: &[&str]) -> Result<Self> {
        let fields = Self::of(value, known)?;
        if fields.0.is_empty() { Err(Code::Incomplete.because("the object is empty")) } else { Ok(fields) }
    }

    pub fn get(self, key: &str) -> Option<&'a Json> {
        self.0.get(key)
    }

    pub fn required(self, key: &str) -> Result<&'a Json> {
        needed(key, self.get(key))
    }

    fn typed<T>(self, key: &str, what: &str, read: impl Fn(&'a Json) -> Option<T>) -> Result<Option<T>> {
        let wrong = || Code::TypeInvalid.because(format!("{key} must be {what}"));
        self.get(key).map(|value| read(value).ok_or_else(wrong)).transpose()
    }

    pub fn boolean(self, key: &str) -> Result<Option<bool>> {
        self.typed(key, "true or false", Json::as_bool)
    }

    pub fn text(self, key: &str) -> Result<Option<&'a str>> {
        self.typed(key, "a string", Json::as_str)
    }

    pub fn short_text(self, key: &str) -> Result<Option<&'a str>> {
        match self.text(key)? {
            Some(text) if text.len() > LONGEST_TEXT => {
                Err(Code::OutOfBounds.because(format!("{key} has at most {LONGEST_TEXT} bytes")))
            }
            text => Ok(text),
        }
    }

    pub fn number(self, key: &str, range: RangeInclusive<f64>) -> Result<Option<f64>> {
        match self.typed(key, "a number", Json::as_f64)? {
            Some(number) if !range.contains(&number) => {
                Err(Code::OutOfRange.because(format!("{key} must be from {} to {}", range.start(), range.end())))
            }
            number => Ok(number),
        }
    }

    pub fn integer(self, key: &str, least: u32, most: u32) -> Result<Option<u32>> {
        match self.number(key, least.into()..=most.into())? {
            Some(number) if number.fract() != 0.0 => Err(Code::TypeInvalid.because(format!("{key} must be whole"))),
            number => Ok(number.map(|number| number as u32)),
        }
    }

    pub fn choice<T: Copy>(self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let choose = |text| choices.iter().find(|choice| choice.0 == text).map(|choice| choice.1);
        let unknown = || Code::EnumerationUnknown.because(one_of(key, choices));
        self.text(key)?.map(|text| choose(text).ok_or_else(unknown)).transpose()
    }
}

pub fn needed<T>(key: &str, value: Option<T>) -> Result<T> {
    value.ok_or_else(|| Code::Incomplete.because(format!("{key} is missing")))
}
