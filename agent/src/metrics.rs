//! What `/metrics` shows, and the history of the agent's own metrics.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use fieldtap_model::{Column, DeviceKey, Entry, Layout, Reading, State, Timestamp, Value};
use fieldtap_monitoring::{Engine, Level};
use prometheus::{
    GaugeVec, Histogram, HistogramOpts, IntCounter, IntCounterVec, Opts, Registry, Result, TextEncoder,
    core::Collector,
    proto::{MetricFamily, MetricType},
};

use crate::{agent::Agent, recorder::Device};

pub const VALUE: &str = "fieldtap_value";
pub const VALUE_HELP: &str = "The value of a signal. A boolean is 0 or 1.";
const RECORD_INTERVAL: Duration = Duration::from_secs(10);
const POLL_BUCKETS: [f64; 11] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5];

#[derive(Clone)]
pub struct ConnectorMetrics {
    pub poll_duration: Histogram,
    pub missed_polls: IntCounter,
    pub errors: IntCounter,
}

impl ConnectorMetrics {
    pub fn new(connector: &str) -> Result<Self> {
        let opts = |name, help| Opts::new(name, help).const_label("connector", connector);
        let duration = opts("fieldtap_poll_duration_seconds", "The time that a poll takes.");
        Ok(Self {
            poll_duration: Histogram::with_opts(HistogramOpts::from(duration).buckets(POLL_BUCKETS.into()))?,
            missed_polls: IntCounter::with_opts(opts(
                "fieldtap_missed_polls_total",
                "Polls skipped for lack of time.",
            ))?,
            errors: IntCounter::with_opts(opts(
                "fieldtap_connector_errors_total",
                "Failed connections and unusable messages.",
            ))?,
        })
    }
}

/// Made anew for each scrape, so that what is gone is not exported.
struct Scrape(Registry);

impl Scrape {
    fn add<T: Collector + Clone + 'static>(&self, metric: T) -> Result<T> {
        self.0.register(Box::new(metric.clone()))?;
        Ok(metric)
    }

    fn gauges(&self, name: &str, help: &str, labels: &[&str]) -> Result<GaugeVec> {
        self.add(GaugeVec::new(Opts::new(name, help), labels)?)
    }

    fn counters(&self, name: &str, help: &str, labels: &[&str]) -> Result<IntCounterVec> {
        self.add(IntCounterVec::new(Opts::new(name, help), labels)?)
    }

    fn values(&self, devices: &[Device]) -> Result<()> {
        // Prometheus takes an empty label as absent, so all values can have the same names.
        let own_labels = devices.iter().filter_map(Device::meta).flat_map(|meta| meta.labels.keys());
        let own_labels: BTreeSet<&str> = own_labels.map(String::as_str).collect();
        let labels: Vec<&str> =
            ["connector", "device", "signal", "unit"].into_iter().chain(own_labels.clone()).collect();
        let values = self.gauges(VALUE, VALUE_HELP, &labels)?;
        for device in devices {
            let (connector, name) = (device.key.connector(), device.key.device());

            let own = |label: &&str| device.meta().and_then(|meta| meta.labels.get(*label)).map_or("", String::as_str);
            for (column, value) in device.readings().flat_map(|(_, reading)| reading.signals()) {
                let Some(number) = value.as_f64() else { continue };
                let fixed = [connector, name, &column.name, column.unit.as_deref().unwrap_or_default()];
                let labels: Vec<&str> = fixed.into_iter().chain(own_labels.iter().map(own)).collect();
                values.get_metric_with_label_values(&labels)?.set(number);
            }
        }
        Ok(())
    }

    fn publishers(&self, agent: &Agent) -> Result<()> {
        let gauge = |name, help| self.gauges(&format!("fieldtap_publisher_{name}"), help, &["publisher"]);
        let counter = |name, help| self.counters(&format!("fieldtap_publisher_{name}_total"), help, &["publisher"]);
        let connected = gauge("connected", "Whether a publisher is connected.")?;
        let backlog = gauge("backlog_records", "Records that wait to be sent.")?;
        let counters = [
            counter("sent_records", "Records that the other side has acknowledged.")?,
            counter("refused_records", "Records that the other side refused, and that were skipped.")?,
            counter("dropped_records", "Records that were deleted before they were sent.")?,
            counter("errors", "Connections that failed or were lost.")?,
        ];
        for (name, publisher) in agent.publishers() {
            let (stats, progress) = (&publisher.stats, agent.store.progress(&name));
            connected.get_metric_with_label_values(&[&name])?.set(u8::from(stats.connected.load(Relaxed)).into());
            backlog.get_metric_with_label_values(&[&name])?.set(progress.backlog as f64);
            let counts =
                [stats.sent.load(Relaxed), stats.refused.load(Relaxed), progress.dropped, stats.errors.load(Relaxed)];
            for (counter, count) in counters.iter().zip(counts) {
                counter.get_metric_with_label_values(&[&name])?.inc_by(count);
            }
        }
        Ok(())
    }

    /// Only open alarms have series, so that a thousand quiet rules cost nothing.
    fn alarms(&self, agent: &Agent) -> Result<()> {
        let labels = ["name", "connector", "device", "signal"];
        let gauge = |name, help| self.gauges(&format!("fieldtap_alarm_{name}"), help, &labels);
        let gauges = [
            gauge("level", "Of an open alarm: 2 for alarm, 1 for warning, 0 if it is not active.")?,
            gauge("unacknowledged", "Whether an open alarm waits to be acknowledged.")?,
            gauge("shelved", "Whether an open alarm is shelved.")?,
            gauge("since_seconds", "When an open alarm last became active, in seconds since 1970.")?,
        ];
        let open = agent.monitoring.read(|engine| engine.alarms(true));
        for alarm in &open {
            let target =
                [&alarm.connector, &alarm.device, &alarm.signal].map(|part| part.as_deref().unwrap_or_default());
            let level =
                alarm.level.filter(|_| alarm.active).map_or(0, |level| if level == Level::Alarm { 2 } else { 1 });
            let values = [
                Some(level),
                Some((alarm.open && !alarm.acknowledged).into()),
                Some(alarm.shelved_until.is_some().into()),
                alarm.since.map(|since| since.micros() / 1_000_000),
            ];
            for (gauge, value) in gauges.iter().zip(values).filter_map(|(gauge, value)| Some((gauge, value?))) {
                gauge.get_metric_with_label_values(&[&alarm.name, target[0], target[1], target[2]])?.set(value as f64);
            }
        }
        let active = self.gauges("fieldtap_alarms_active", "Alarms that are active and not shelved.", &["level"])?;
        for level in [Level::Warning, Level::Alarm] {
            let count = open.iter().filter(|a| a.active && a.level == Some(level) && a.shelved_until.is_none()).count();
            active.get_metric_with_label_values(&[level.as_str()])?.set(count as f64);
        }
        Ok(())
    }

    fn notifications(&self, agent: &Agent) -> Result<()> {
        let labels = ["notification"];
        let pending = self.gauges("fieldtap_notification_pending", "Notices that wait to be sent.", &labels)?;
        let sent = self.counters("fieldtap_notification_sent_total", "Notices that the server has taken.", &labels)?;
        let dropped = self.counters("fieldtap_notification_dropped_total", "Notices that were given up.", &labels)?;
        for outbox in agent.monitoring.read(Engine::outboxes) {
            pending.get_metric_with_label_values(&[&outbox.name])?.set(outbox.pending as f64);
            sent.get_metric_with_label_values(&[&outbox.name])?.inc_by(outbox.sent);
            dropped.get_metric_with_label_values(&[&outbox.name])?.inc_by(outbox.dropped);
        }
        Ok(())
    }

    fn storage(&self, agent: &Agent) -> Result<()> {
        let health = agent.store.health();
        for (name, help, value) in [
            ("size_bytes", "The size of the database's files.", health.size),
            ("image_size_bytes", "The size of the stored images.", agent.store.blobs().size()),
            ("set_aside_databases", "Damaged databases that are kept in the data folder.", health.set_aside),
            ("healthy", "Whether the last commit succeeded.", health.failure.is_none().into()),
        ] {
            self.add(prometheus::Gauge::new(format!("fieldtap_storage_{name}"), help)?)?.set(value as f64);
        }
        for (name, help, count) in [
            ("records", "Records appended to the log.", health.records),
            ("errors", "Commits that failed.", health.failed_commits),
            ("lost_records", "Records given up while the disk failed.", health.lost),
            ("lost_images", "Images that could not be written.", agent.store.blobs().lost()),
            ("damaged", "Times that damaged data was met and skipped.", health.damaged),
        ] {
            self.add(IntCounter::new(format!("fieldtap_storage_{name}_total"), help)?)?.inc_by(count);
        }
        Ok(())
    }
}

fn own_metrics(agent: &Agent) -> Result<Scrape> {
    let scrape = Scrape(Registry::new());
    let info = scrape.gauges(
        "fieldtap_build_info",
        "The version of fieldtap, and the agent's name.",
        &["version", "agent"],
    )?;
    info.get_metric_with_label_values(&[env!("CARGO_PKG_VERSION"), &agent.config().agent.name])?.set(1.0);
    scrape
        .add(prometheus::Gauge::new("fieldtap_tasks", "The agent's tasks that are alive.")?)?
        .set(agent.tasks() as f64);
    for connector in agent.connectors().values() {
        let ConnectorMetrics { poll_duration, missed_polls, errors } = connector.recorder.metrics.clone();
        scrape.add(poll_duration)?;
        scrape.add(missed_polls)?;
        scrape.add(errors)?;
    }
    let online = scrape.gauges("fieldtap_device_online", "Whether a device is online.", &["connector", "device"])?;
    for device in agent.devices() {
        let gauge = online.get_metric_with_label_values(&[device.key.connector(), device.key.device()])?;
        gauge.set(u8::from(device.state() == State::Online).into());
    }
    scrape.publishers(agent)?;
    scrape.alarms(agent)?;
    scrape.notifications(agent)?;
    scrape.storage(agent)?;
    Ok(scrape)
}

/// The agent's own metrics, without the signals' values.
pub fn own(agent: &Agent) -> Vec<MetricFamily> {
    own_metrics(agent).map(|scrape| scrape.0.gather()).unwrap_or_default()
}

pub fn render(agent: &Agent) -> Result<String> {
    let scrape = own_metrics(agent)?;
    scrape.values(&agent.devices())?;
    TextEncoder::new().encode_to_string(&scrape.0.gather())
}

/// Records the agent's own metrics, so that Grafana has them without a Prometheus in between.
///
/// Each set of labels is a device of the connector `agent`, named by their JSON, and each metric is a signal.
pub async fn record(agent: Arc<Agent>) {
    let mut ticks = tokio::time::interval_at(tokio::time::Instant::now() + Duration::from_secs(1), RECORD_INTERVAL);
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
    // The layouts of the last round, so that what has gone is ended.
    let mut before: HashSet<Arc<Layout>> = HashSet::new();
    loop {
        ticks.tick().await;
        let mut devices: BTreeMap<String, (Vec<Column>, Vec<Value>)> = BTreeMap::new();
        for family in own(&agent) {
            for metric in family.get_metric() {
                let labels: BTreeMap<_, _> =
                    metric.get_label().iter().map(|label| (label.name(), label.value())).collect();
                let (columns, values) = devices.entry(serde_json::json!(labels).to_string()).or_default();
                let mut add = |ending: &str, value: Value| {
                    columns.push(Column { name: format!("{}{ending}", family.name()), unit: None });
                    values.push(value);
                };
                match family.get_field_type() {
                    MetricType::HISTOGRAM => {
                        add("_count", Value::integer(metric.get_histogram().get_sample_count() as i64));
                        add(
                            "_sum",
                            Value::Decimal { digits: (metric.get_histogram().get_sample_sum() * 1e6) as i64, scale: 6 },
                        );
                    }
                    MetricType::COUNTER => add("", Value::integer(metric.get_counter().get_value() as i64)),
                    _ => add("", Value::integer(metric.get_gauge().get_value() as i64)),
                }
            }
        }
        let reading = |(name, (columns, values)): (String, _)| {
            let layout = Layout { device: DeviceKey::new(DeviceKey::AGENT, &name), source: String::new(), columns };
            Reading { layout: Arc::new(layout), values }
        };
        let mut readings: Vec<Reading> = devices.into_iter().map(reading).collect();
        let present: HashSet<_> = readings.iter().map(|reading| reading.layout.clone()).collect();
        readings.extend(before.difference(&present).map(|gone| Reading::missing(gone, "offline")));
        before = present;
        let now = Timestamp::now();
        agent.store.append(readings.into_iter().map(|reading| Entry::reading(now, reading)), drop);
    }
}

/// The labels of a metric that [`record`] has stored.
pub fn labels_of_recorded(device: &DeviceKey, signal: &str) -> BTreeMap<String, String> {
    let mut labels: BTreeMap<String, String> = serde_json::from_str(device.device()).unwrap_or_default();
    labels.insert(fieldtap_promql::NAME.to_owned(), signal.to_owned());
    labels
}
