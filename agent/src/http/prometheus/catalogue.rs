//! Every series with its labels. In a large plant, making them costs more than most queries, so they are kept.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};

use fieldtap_model::{DeviceKey, RecordId, ValueType};
use fieldtap_promql::{Labels, NAME};
use fieldtap_storage::{History, Series};
use parking_lot::Mutex;

use crate::{agent::Agent, config::Config, metrics, recorder::Device};

static KEPT: Mutex<Option<(Sources, Arc<Catalogue>)>> = Mutex::new(None);

/// All that a catalogue is made from.
struct Sources {
    layouts: u64,
    descriptions: Vec<RecordId>,
    config: Weak<Config>,
}

pub struct Catalogue {
    pub series: Vec<Series>,
    pub labels: Vec<Labels>,
}

impl Catalogue {
    pub fn current(agent: &Agent, history: &History) -> Arc<Self> {
        let (config, devices) = (agent.config(), agent.devices());
        let descriptions = devices.iter().filter_map(|device| Some(device.meta.as_ref()?.id)).collect();
        let now = Sources { layouts: history.series_version(), descriptions, config: Arc::downgrade(&config) };
        let mut kept = KEPT.lock();
        kept.take_if(|(then, _)| {
            then.layouts != now.layouts || then.descriptions != now.descriptions || !then.config.ptr_eq(&now.config)
        });
        kept.get_or_insert_with(|| (now, Arc::new(Self::new(history, &config, &devices)))).1.clone()
    }

    fn new(history: &History, config: &Config, devices: &[Device]) -> Self {
        let metas: HashMap<_, _> = devices.iter().filter_map(|device| Some((&device.key, device.meta()?))).collect();
        let live = |device: &DeviceKey, signal: &str| metas.get(device).and_then(|meta| meta.signals.get(signal));
        let series =
            history.series(|device, signal| live(device, signal).is_none_or(|s| s.value_type != ValueType::Text));
        let mut labels = Vec::with_capacity(series.len());
        for of_signal in series.chunk_by(|a, b| (&a.device, &a.signal) == (&b.device, &b.signal)) {
            let Series { device, signal, .. } = &of_signal[0];
            if device.connector() == DeviceKey::AGENT {
                labels.extend(of_signal.iter().map(|_| metrics::labels_of_recorded(device, signal)));
                continue;
            }
            let own =
                config.connectors.get(device.connector()).and_then(|plan| plan.recordings.of(device.device()).labels);
            let live_source = metas.get(device).map(|meta| fieldtap_model::Layout::source_of(&meta.identity));
            for series in of_signal {
                // Where sensors of several types have had this signal and unit, all but the present one say their type.
                let mut alike = of_signal.iter().filter(|other| other.unit == series.unit);
                let present =
                    alike.clone().find(|other| Some(&other.source) == live_source.as_ref()).or(alike.next_back());
                let device_type = if present == Some(series) {
                    ""
                } else if series.source.is_empty() {
                    "unknown"
                } else {
                    &series.source
                };
                let fixed = [
                    (NAME, metrics::VALUE),
                    ("connector", device.connector()),
                    ("device", device.device()),
                    ("signal", signal),
                    ("unit", series.unit.as_deref().unwrap_or_default()),
                    ("device_type", device_type),
                ];
                let all = fixed
                    .map(|(name, value)| (name.to_owned(), value.to_owned()))
                    .into_iter()
                    .chain(own.clone().unwrap_or_default());
                labels.push(all.filter(|(_, value)| !value.is_empty()).collect());
            }
        }
        Self { series, labels }
    }
}
