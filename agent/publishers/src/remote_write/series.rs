//! Turns records into samples of labelled series.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use fieldtap_model::{Body, Column, DeviceKey, DeviceMeta, Layout, Record, ValueType};

use super::wire::{Label, STALE, Sample, TimeSeries, WriteRequest};

/// With more series than this, what is known of them is forgotten and learnt again.
const MOST_SERIES: usize = 200_000;

#[derive(Clone, Copy)]
pub struct Point {
    /// The place of its record in the batch.
    pub record: usize,
    /// The series of one layout have neighbouring numbers.
    pub series: usize,
    /// The lowest number among the series of its reading.
    pub group: usize,
    pub millis: i64,
    pub value: f64,
}

/// The series that one connection has met.
#[derive(Default)]
pub struct Series {
    metas: HashMap<DeviceKey, Arc<DeviceMeta>>,
    /// The series of each column, under the meta that labelled it. Text has none.
    layouts: HashMap<Arc<Layout>, Labelled>,
    numbers: HashMap<Vec<Label>, usize>,
    labels: Vec<Vec<Label>>,
    /// The time of each series' newest sample in earlier batches.
    sent: HashMap<usize, i64>,
}

type Labelled = (Option<Arc<DeviceMeta>>, Vec<Option<usize>>);

fn meta_of(record: &Arc<Record>) -> Option<(&DeviceKey, &Arc<DeviceMeta>)> {
    match &record.body {
        Body::Meta(meta) => Some((&record.device, meta)),
        _ => None,
    }
}

impl Series {
    /// The agent's `states` label the devices whose meta has not come through the feed, as a filter can cause.
    pub fn points(&mut self, agent: &str, records: &[Arc<Record>], states: &[Arc<Record>]) -> Vec<Point> {
        if self.labels.len().max(self.layouts.len()) > MOST_SERIES {
            *self = Self { metas: std::mem::take(&mut self.metas), ..Self::default() };
        }
        let current: HashMap<_, _> = states.iter().filter_map(meta_of).collect();
        let (mut points, mut newest) = (Vec::<Point>::new(), HashMap::<usize, usize>::new());
        for (place, record) in records.iter().enumerate() {
            self.metas.extend(meta_of(record).map(|(device, meta)| (device.clone(), meta.clone())));
            let Body::Reading(reading) = &record.body else { continue };
            let meta = self.metas.get(&record.device).or(current.get(&record.device).copied()).cloned();
            let columns = self.of_layout(agent, &reading.layout, meta);
            let group = columns.iter().flatten().min().copied().unwrap_or_default();
            for (series, value) in columns.into_iter().zip(&reading.values) {
                let (Some(series), Some(value)) = (series, value.as_f64().or(value.quality().map(|_| STALE))) else {
                    continue;
                };
                // A store holds one sample a millisecond. The last counts, and moves on if that one is already sent.
                let millis = record.time.micros().div_euclid(1000);
                let taken = self.sent.get(&series).filter(|sent| (0..=1).contains(&(**sent - millis)));
                let point = Point { record: place, series, group, millis: taken.map_or(millis, |at| at + 1), value };
                match newest.get(&series) {
                    Some(&at) if points[at].millis == point.millis => points[at] = point,
                    _ => {
                        newest.insert(series, points.len());
                        points.push(point);
                    }
                }
            }
        }
        self.sent.extend(newest.into_iter().map(|(series, at)| (series, points[at].millis)));
        points
    }

    fn of_layout(&mut self, agent: &str, layout: &Arc<Layout>, meta: Option<Arc<DeviceMeta>>) -> Vec<Option<usize>> {
        if let Some((known, columns)) = self.layouts.get(layout)
            && known.as_ref().map(Arc::as_ptr) == meta.as_ref().map(Arc::as_ptr)
        {
            return columns.clone();
        }
        let number = |column: &Column| {
            let signal = meta.as_ref().and_then(|meta| meta.signals.get(&column.name));
            if signal.is_some_and(|signal| signal.value_type == ValueType::Text) {
                return None;
            }
            let labels = labels(agent, &layout.device, column, meta.as_deref());
            Some(*self.numbers.entry(labels).or_insert_with_key(|labels| {
                self.labels.push(labels.clone());
                self.labels.len() - 1
            }))
        };
        let columns: Vec<_> = layout.columns.iter().map(number).collect();
        self.layouts.insert(layout.clone(), (meta, columns.clone()));
        columns
    }

    pub fn request(&self, points: &[Point]) -> WriteRequest {
        let mut samples = BTreeMap::<usize, Vec<Sample>>::new();
        for point in points {
            samples.entry(point.series).or_default().push(Sample { value: point.value, timestamp: point.millis });
        }
        let series = |(number, samples): (usize, _)| TimeSeries { labels: self.labels[number].clone(), samples };
        WriteRequest { timeseries: samples.into_iter().map(series).collect() }
    }
}

fn labels(agent: &str, device: &DeviceKey, column: &Column, meta: Option<&DeviceMeta>) -> Vec<Label> {
    let own = meta.into_iter().flat_map(|meta| &meta.labels);
    let mut all: BTreeMap<&str, &str> = own.map(|(name, value)| (name.as_str(), value.as_str())).collect();
    all.extend([
        ("__name__", "fieldtap_value"),
        ("agent", agent),
        ("connector", device.connector()),
        ("device", device.device()),
        ("signal", &column.name),
        ("unit", column.unit.as_deref().unwrap_or_default()),
    ]);
    all.retain(|_, value| !value.is_empty());
    all.into_iter().map(|(name, value)| Label { name: name.to_owned(), value: value.to_owned() }).collect()
}

#[cfg(test)]
mod tests {
    use fieldtap_model::{Entry, Reading, RecordId, Timestamp, Value};

    use super::*;

    fn samples(series: &mut Series, readings: &[(i64, Value)]) -> Vec<(i64, u64)> {
        let columns = vec![Column { name: "level".into(), unit: None }];
        let layout = Arc::new(Layout { device: DeviceKey::new("press", "oil"), source: String::new(), columns });
        let record = |(micros, value): &(i64, Value)| {
            let reading = Reading { layout: layout.clone(), values: vec![value.clone()] };
            let entry = Entry::reading(Timestamp::from_micros(*micros), reading);
            Arc::new(Record::new(RecordId { run: 1, seq: 1 }, entry))
        };
        let points = series.points("edge", &readings.iter().map(record).collect::<Vec<_>>(), &[]);
        points.iter().map(|point| (point.millis, point.value.to_bits())).collect()
    }

    #[test]
    fn a_millisecond_gets_one_sample_and_the_last_value_is_never_lost() {
        let (mut series, number) = (Series::default(), Value::integer);
        let first = [(5000, number(1)), (5400, number(2)), (6000, number(3)), (6100, Value::Text("a".into()))];
        assert_eq!(samples(&mut series, &first), [(5, 2f64.to_bits()), (6, 3f64.to_bits())]);
        assert_eq!(samples(&mut series, &[(6400, Value::missing("OL"))]), [(7, 0x7ff0_0000_0000_0002)]);
    }
}
