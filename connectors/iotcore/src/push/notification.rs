//! What a master pushes, as JSON or CSV (manual, 9.2.22 and the service `subscribe` in 14.3.3).

use serde::Deserialize;
use serde_json::{Map, Value as Json};

use crate::reply::Item;

#[derive(Debug)]
pub struct Notification {
    /// Real masters put their MAC address before the path.
    source: String,
    pub number: Option<u64>,
    body: Body,
}

#[derive(Debug)]
enum Body {
    Named(Map<String, Json>),
    /// The source's own item, and then one for each path of the subscription.
    Listed(Vec<Item>),
}

impl Notification {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let text = String::from_utf8_lossy(bytes);
        if text.trim_start().starts_with('{') { Self::json(&text) } else { Self::csv(text.trim()) }
    }

    fn json(text: &str) -> Option<Self> {
        #[derive(Deserialize)]
        struct Message {
            data: Data,
        }
        #[derive(Deserialize)]
        struct Data {
            #[serde(default)]
            eventno: Json,
            srcurl: String,
            payload: Map<String, Json>,
        }
        let Data { eventno, srcurl, payload } = serde_json::from_str::<Message>(text).ok()?.data;
        let number = eventno.as_u64().or_else(|| eventno.as_str()?.parse().ok());
        Some(Self { source: srcurl, number, body: Body::Named(payload) })
    }

    fn csv(line: &str) -> Option<Self> {
        let separator = line.chars().find(|c| matches!(c, ',' | ';'))?;
        let fields: Vec<&str> = line.split(separator).map(|field| field.trim().trim_matches('"')).collect();
        let ([[source, number], pairs @ ..], []) = fields.as_chunks() else { return None };
        let item = |[code, data]: &[&str; 2]| Some(Item { code: code.parse().ok()?, data: (*data).into() });
        let items = pairs.iter().map(item).collect::<Option<_>>()?;
        Some(Self { source: (*source).to_owned(), number: Some(number.parse().ok()?), body: Body::Listed(items) })
    }

    /// Whether a change of this data point caused it.
    pub fn is_from(&self, point: &str) -> bool {
        let source = self.source.trim_end_matches('/').strip_suffix("/datachanged");
        source.is_some_and(|source| source.ends_with(point.trim_start_matches('/')))
    }

    /// One item for each path, if it has exactly those.
    pub fn items(&self, paths: &[String]) -> Option<Vec<Item>> {
        match &self.body {
            Body::Listed(items) => items.get(1..).filter(|items| items.len() == paths.len()).map(<[Item]>::to_vec),
            Body::Named(payload) => {
                let named =
                    |path: &String| payload.iter().find(|(key, _)| key.trim_matches('/') == path.trim_matches('/'));
                paths
                    .iter()
                    .map(|path| Item::deserialize(payload.get(path).or_else(|| Some(named(path)?.1))?).ok())
                    .collect()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    const JSON: &str = r#"{"code":"event","cid":4711,"adr":"","data":{"eventno":"6317",
        "srcurl":"/timer[1]/counter/datachanged","payload":{"/timer[1]/counter":{"code":200,"data":1},
        "/processdatamaster/temperature":{"code":200,"data":39},
        "/iolinkmaster/port[2]/iolinkdevice/pdin":{"code":200,"data":"03B0"}}}}"#;
    const CSV: &str = "/timer[1]/counter/datachanged,6317,200,1,200,39,200,03B0";

    #[test]
    fn the_examples_of_the_manual_and_a_real_source_are_read() {
        let paths = ["/processdatamaster/temperature", "iolinkmaster/port[2]/iolinkdevice/pdin"].map(String::from);
        let with_mac = JSON.replace("\"srcurl\":\"", "\"srcurl\":\"00-02-01-AD-F2-AD");
        for text in [JSON, CSV, &CSV.replace(',', ";"), &with_mac] {
            let found = Notification::parse(text.as_bytes()).unwrap();
            assert!(found.is_from("/timer[1]/counter") && !found.is_from("/timer[2]/counter"));
            let items = found.items(&paths).unwrap();
            assert_eq!((found.number, items[0].number(), items[1].text()), (Some(6317), Some(39), Some("03B0")));
            assert_eq!(found.items(&["/other".to_owned()]), None);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_cut_can_harm_only_the_last_item_of_csv(cut in 0..JSON.len()) {
            prop_assert!(Notification::parse(&JSON.as_bytes()[..cut]).is_none());
            let csv = Notification::parse(&CSV.as_bytes()[..cut % CSV.len()]);
            let items = csv.and_then(|csv| csv.items(&[String::new(), String::new()]));
            prop_assert!(items.is_none_or(|items| items[0].number() == Some(39)));
        }
    }
}
