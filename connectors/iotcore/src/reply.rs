//! The replies of the IoT Core, and its diagnostic codes (manual, 9.2.1).

use std::{borrow::Cow, fmt};

use fieldtap_model::{CommandError, ErrorKind};
use serde::{
    Deserialize, Deserializer,
    de::{DeserializeSeed, IgnoredAny, MapAccess, Visitor},
};
use serde_json::{Value as Json, value::RawValue};

pub const OK: u16 = 200;
pub const BAD_REQUEST: u16 = 400;
/// Not in the manual: a path or port that the master does not have.
pub const NOT_FOUND: u16 = 404;
pub const INVALID_DATA: u16 = 530;

#[derive(Deserialize)]
pub struct Reply<'a> {
    pub cid: Option<i64>,
    /// Real masters leave it out of some replies.
    pub code: Option<u16>,
    #[serde(borrow)]
    pub data: Option<&'a RawValue>,
    /// The IO-Link error in hex, with code 531.
    error: Option<Json>,
}

/// A request that the master answered with a diagnostic code.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub code: u16,
    pub iolink_error: Option<u16>,
}

impl Reply<'_> {
    pub fn refusal(&self) -> Option<Refusal> {
        let code = self.code.filter(|code| !(200..300).contains(code))?;
        let error = self.error.as_ref().and_then(Json::as_str);
        Some(Refusal { code, iolink_error: error.and_then(|hex| u16::from_str_radix(hex, 16).ok()) })
    }
}

impl From<Refusal> for CommandError {
    fn from(Refusal { code, iolink_error }: Refusal) -> Self {
        let (kind, advice) = match (code, iolink_error) {
            (531, Some(error)) => return Self::iolink(error),
            (BAD_REQUEST, _) => (ErrorKind::Invalid, "the master finds the request invalid; check its values"),
            (401, _) => (ErrorKind::Refused, "the master is in security mode; set the right password"),
            (403, _) => (ErrorKind::Refused, "the master forbids it; check its access rights for the IoT interface"),
            (NOT_FOUND, _) => (ErrorKind::Unsupported, "the master has no such data point or service"),
            (500, _) => (ErrorKind::Refused, "the master has an internal fault; restart it if this lasts"),
            (503, _) => (ErrorKind::Unavailable, "not available; check the port's mode and that a device is connected"),
            (INVALID_DATA, _) => (
                ErrorKind::Refused,
                "the process data is invalid; check the device, or write outputs before reading them",
            ),
            (531, None) => (ErrorKind::Refused, "the master or the device reports an IO-Link error; check the value"),
            (532, _) => (ErrorKind::Conflict, "the PLC owns it; change it there, or disconnect the PLC first"),
            _ => (ErrorKind::Refused, "the master refused the request"),
        };
        Self::new(kind, format!("{advice} (code {code})"))
    }
}

/// What a code of success asks of the user.
pub fn note(code: u16) -> Option<&'static str> {
    match code {
        230 => Some("it takes effect when the master restarts; use reboot"),
        231 => Some("the master waits for the rest of the block; send it"),
        232 => Some("the master has adjusted the value; read it back"),
        233 => Some("the master reloads its IP settings; wait a second, and put its new address into the config"),
        _ => None,
    }
}

/// One data point of a `getdatamulti` or a notification.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Item {
    pub code: u16,
    #[serde(default)]
    pub data: Json,
}

impl Item {
    /// Stands for a data point that the reply left out.
    pub const ABSENT: Self = Self { code: 0, data: Json::Null };

    pub fn exists(&self) -> bool {
        ![Self::ABSENT.code, BAD_REQUEST, NOT_FOUND].contains(&self.code)
    }

    /// Some data points give their number as text.
    pub fn number<T: TryFrom<i64>>(&self) -> Option<T> {
        let number = self.data.as_i64().or_else(|| self.data.as_str()?.parse().ok());
        number.filter(|_| self.code == OK)?.try_into().ok()
    }

    pub fn text(&self) -> Option<&str> {
        self.data.as_str().filter(|_| self.code == OK)
    }

    /// Text without the padding that devices add. `None` if nothing is left.
    pub fn name(&self) -> Option<String> {
        let name = self.text()?.trim_matches(|c: char| c == '\0' || c.is_whitespace());
        (!name.is_empty()).then(|| name.chars().take(64).collect())
    }
}

/// Reads the `data` of a `getdatamulti` into the places of the paths that were asked for.
pub struct Items<'a> {
    pub paths: &'a [String],
    pub items: &'a mut [Item],
}

impl<'de> DeserializeSeed<'de> for Items<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_map(self)
    }
}

impl<'de> Visitor<'de> for Items<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object of data points")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        #[derive(Deserialize)]
        struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

        let mut expected = 0;
        while let Some(Key(key)) = map.next_key()? {
            // Real masters echo the slashes of the request; the manual's example drops them.
            let is_key = |place: &usize| {
                let path = &self.paths[*place];
                *path == key || path.trim_matches('/') == key.trim_matches('/')
            };
            match (expected..self.paths.len()).chain(0..expected).find(is_key) {
                Some(place) => {
                    self.items[place] = map.next_value()?;
                    expected = place + 1;
                }
                None => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn items(body: &str, paths: &[&str]) -> Option<Vec<Item>> {
        let paths: Vec<String> = paths.iter().map(ToString::to_string).collect();
        let mut items = vec![Item::ABSENT; paths.len()];
        let reply: Reply = serde_json::from_str(body).ok()?;
        Items { paths: &paths, items: &mut items }.deserialize(reply.data?).ok()?;
        Some(items)
    }

    const MANUAL: &str = r#"{"cid":4711,"data":{"processdatamaster/temperature":{"code":200,"data":44},
        "deviceinfo/serialnumber":{"code":200,"data":"000174210147"}},"code":200}"#;

    #[test]
    fn the_reply_of_the_manual_is_matched_whatever_its_slashes_and_order() {
        let found = items(MANUAL, &["/deviceinfo/serialnumber/", "/other", "/processdatamaster/temperature"]).unwrap();
        assert_eq!((found[0].text(), found[1].exists(), found[2].number()), (Some("000174210147"), false, Some(44)));
    }

    #[test]
    fn a_failed_item_gives_no_value_even_if_it_carries_data() {
        let body = r#"{"data":{"a":{"code":503},"b":{"code":503,"data":null},"c":{"code":530,"data":"03C9"}}}"#;
        assert!(items(body, &["a", "b", "c"]).unwrap().iter().all(|item| item.exists() && item.text().is_none()));
    }

    #[test]
    fn a_refused_isdu_keeps_the_error_of_the_device() {
        let reply: Reply = serde_json::from_str(r#"{"cid":1,"error":"8011","code":531}"#).unwrap();
        assert_eq!(CommandError::from(reply.refusal().unwrap()).iolink_error, Some(0x8011));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_reply_that_is_cut_short_gives_nothing(cut in 0..MANUAL.len()) {
            prop_assert_eq!(items(&MANUAL[..cut], &["processdatamaster/temperature"]), None);
        }
    }
}
