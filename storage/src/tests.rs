mod damage;

use std::{path::Path, sync::Arc, time::Duration};

use fieldtap_model::{Body, Column, DeviceKey, Entry, Event, Layout, Reading, Record, Severity, Timestamp, Value};
use sqlx::Connection;

use crate::{Bucket, Error, EventQuery, Follower, History, HistoryQuery, Limits, Store, database};

const DAY: Duration = Duration::from_secs(86_400);
const ROOMY: Limits = Limits {
    retention: DAY,
    rollup_retention: Duration::MAX,
    max_size: 1 << 30,
    max_image_size: 0,
    commit_interval: DAY,
};

fn layout(unit: &str) -> Arc<Layout> {
    let columns = vec![Column { name: "level".into(), unit: Some(unit.into()) }];
    Arc::new(Layout { device: DeviceKey::new("c", "d"), source: "1:1".into(), columns })
}

fn at(millis: i64) -> Timestamp {
    Timestamp::from_micros(millis * 1000)
}

fn reading(layout: &Arc<Layout>, millis: i64, value: Value) -> Entry {
    Entry::reading(at(millis), Reading { layout: layout.clone(), values: vec![value] })
}

fn all_time(limit: usize) -> HistoryQuery {
    let device = DeviceKey::new("c", "d");
    HistoryQuery { device, signal: "level".into(), from: Timestamp::MIN, to: Timestamp::MAX, limit, resume: None }
}

async fn ask<T: Send + 'static>(history: &History, query: impl FnOnce(&History) -> T + Send + 'static) -> T {
    let history = history.clone();
    tokio::task::spawn_blocking(move || query(&history)).await.unwrap()
}

/// All pages of `read`.
async fn pages<T: Send + 'static>(
    history: &History,
    mut query: HistoryQuery,
    read: impl Fn(&History, &HistoryQuery) -> crate::Result<Option<crate::Page<T>>> + Send + 'static,
) -> Vec<(Timestamp, T)> {
    ask(history, move |history| {
        let mut points = Vec::new();
        while let Some(page) = read(history, &query).unwrap() {
            points.extend(page.points);
            query.resume = page.next;
            if page.next.is_none() {
                break;
            }
        }
        points
    })
    .await
}

async fn whole_history(store: &Store, limit: usize) -> Vec<(Timestamp, Value)> {
    pages(store.history(), all_time(limit), History::values).await
}

/// What a kill at this moment would leave: the writer shares the test's thread, and is between two statements.
fn crash_image(dir: &Path) -> tempfile::TempDir {
    let copy = tempfile::tempdir().unwrap();
    for name in ["fieldtap.db", "fieldtap.db-wal"] {
        std::fs::copy(dir.join(name), copy.path().join(name)).unwrap();
    }
    copy
}

async fn read_to(follower: &mut Follower, seq: u64) -> Vec<Arc<Record>> {
    let mut records: Vec<Arc<Record>> = Vec::new();
    while records.last().is_none_or(|last| last.id.seq < seq) {
        records.extend(tokio::time::timeout(Duration::from_secs(30), follower.next()).await.unwrap().unwrap());
    }
    records
}

async fn tamper(dir: &Path, sql: &'static str) {
    let mut connection = database::writer(dir, 1 << 20).await.unwrap();
    sqlx::raw_sql(sql).execute(&mut connection).await.unwrap();
    connection.close().await.unwrap();
}

fn points_of(model: &[Arc<Record>]) -> Vec<(Timestamp, Value)> {
    let point = |record: &Arc<Record>| match &record.body {
        Body::Reading(reading) => Some((record.time, reading.values[0].clone())),
        _ => None,
    };
    let mut points: Vec<_> = model.iter().filter_map(point).collect();
    points.sort_by_key(|point| point.0);
    points
}

fn buckets_of(points: &[(Timestamp, Value)], step: i64) -> Vec<(Timestamp, Bucket)> {
    let start = |point: &(Timestamp, Value)| point.0.micros().div_euclid(step) * step;
    let bucket = |all: &[(Timestamp, Value)]| {
        let numbers = || all.iter().filter_map(|point| point.1.as_f64());
        let (min, max) = (numbers().fold(f64::INFINITY, f64::min), numbers().fold(f64::NEG_INFINITY, f64::max));
        (
            Timestamp::from_micros(start(&all[0])),
            Bucket { min, max, sum: numbers().sum(), count: numbers().count() as u64 },
        )
    };
    points.chunk_by(|a, b| start(a) == start(b)).map(bucket).collect()
}

#[tokio::test]
async fn the_store_agrees_with_a_model_through_appends_compaction_retention_clock_jumps_kills_and_reopening() {
    // Small enough for segments to fill, and large enough to keep all.
    let limits = || Limits { max_size: 1 << 20, ..ROOMY };
    for seed in 0..4 {
        let (mut dir, mut random, layout) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(seed), layout("m"));
        let mut store = Store::open(dir.path(), limits()).await.unwrap();
        let mut follower = store.follow("f");
        let (mut model, mut acked, mut now) = (Vec::<Arc<Record>>::new(), 0, 1_600_000_000_000);
        for _ in 0..50 {
            match random.u8(..10) {
                0..3 => {
                    let entries = (0..random.usize(1..2500)).map(|_| {
                        now += random.i64(0..4) * 5000;
                        let value = if random.u8(..50) == 0 {
                            Value::missing("OL")
                        } else {
                            Value::integer(random.i64(-99..99))
                        };
                        reading(&layout, now, value)
                    });
                    store.append(entries, |record| model.push(record));
                    store.flush().await.unwrap();
                }
                3 => now += random.i64(-100_000_000..100_000_000) * 1000 / [1, 10_000][random.usize(..2)],
                4 => store.compact().await.unwrap(),
                5 | 6 => {
                    store.flush().await.unwrap();
                    let killed = random.bool().then(|| crash_image(dir.path()));
                    store.close().await.unwrap();
                    dir = killed.unwrap_or(dir);
                    store = Store::open(dir.path(), limits()).await.unwrap();
                    follower = store.follow("f");
                }
                _ if acked < model.len() => {
                    assert_eq!(follower.rewind(), acked as u64);
                    assert!(read_to(&mut follower, model.len() as u64).await == model[acked..], "seed {seed}");
                    acked = random.usize(acked..=model.len());
                    follower.ack(acked as u64);
                }
                _ => {}
            }
            assert_eq!(store.progress("f").backlog as usize, model.len() - acked);
        }
        let points = points_of(&model);
        assert!(whole_history(&store, 3001).await == points, "seed {seed}");
        let (from, to) = (points[points.len() / 5].0.plus(Duration::from_secs(1)), points[points.len() / 2].0);
        let within: Vec<_> = points.iter().filter(|point| (from..=to).contains(&point.0)).cloned().collect();
        for seconds in [7, 180] {
            let read =
                move |history: &History, query: &HistoryQuery| history.summary(query, Duration::from_secs(seconds));
            let found = pages(store.history(), HistoryQuery { from, to, ..all_time(2000) }, read).await;
            assert!(found == buckets_of(&within, seconds as i64 * 1_000_000), "seed {seed}, step {seconds}");
        }

        // Once the retention has passed, the rollups still have every minute.
        store.close().await.unwrap();
        tamper(dir.path(), "UPDATE state SET uptime = 100000").await;
        let store = Store::open(dir.path(), limits()).await.unwrap();
        while !whole_history(&store, 100_000).await.is_empty() {
            store.compact().await.unwrap();
        }
        let found =
            pages(store.history(), all_time(100_000), |history, query| history.summary(query, Duration::from_secs(60)))
                .await;
        assert!(found == buckets_of(&points, 60_000_000), "seed {seed}");
    }
}

#[tokio::test]
async fn the_size_cap_drops_the_oldest_and_reports_what_was_unsent() {
    let (dir, layout, mut random) = (tempfile::tempdir().unwrap(), layout("m"), fastrand::Rng::with_seed(1));
    let store = Store::open(dir.path(), Limits { max_size: 1 << 20, ..ROOMY }).await.unwrap();
    let mut follower = store.follow("f");
    for round in 0..60 {
        store.append((0..4000).map(|n| reading(&layout, round * 4000 + n, Value::integer(random.i64(..)))), drop);
        store.flush().await.unwrap();
        assert!(store.health().size <= 1 << 20, "{} bytes in round {round}", store.health().size);
    }
    let kept = whole_history(&store, 100_000).await;
    assert!(kept.len() > 20_000 && kept.last().unwrap().0 == at(239_999));
    assert_eq!(follower.next().await.unwrap()[0].id.seq, store.progress("f").dropped + 1);
    store.close().await.unwrap();

    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    let events = store.events(&EventQuery { kinds: vec!["data_dropped".into()], ..Default::default() }).await.unwrap();
    assert_eq!(serde_json::json!(events.events[0])["data"]["publisher"], "f");
}

#[tokio::test]
async fn data_goes_by_age_only_when_the_running_time_agrees_with_the_wall_clock() {
    let (dir, layout) = (tempfile::tempdir().unwrap(), layout("m"));
    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    // To the store this is a wall clock that has jumped from 1970 to today.
    for millis in [1, 2, 3] {
        store.append([reading(&layout, millis, Value::integer(millis))], drop);
        store.compact().await.unwrap();
    }
    assert_eq!(whole_history(&store, 10).await.len(), 3);
    store.close().await.unwrap();

    tamper(dir.path(), "UPDATE chunks SET uptime = 90000 WHERE last_seq > 1; UPDATE state SET uptime = 90000").await;
    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    store.compact().await.unwrap();
    assert_eq!(whole_history(&store, 10).await, [(at(2), Value::integer(2)), (at(3), Value::integer(3))]);
}

#[tokio::test]
async fn a_page_or_a_step_never_mixes_two_units() {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    let values = [
        ("°C", Value::integer(10)),
        ("°C", Value::missing("OL")),
        ("°C", Value::integer(30)),
        ("°F", Value::integer(86)),
    ];
    store.append((0..).zip(values).map(|(millis, (unit, value))| reading(&layout(unit), millis, value)), drop);
    store.flush().await.unwrap();

    let celsius = ask(store.history(), |history| history.summary(&all_time(10), DAY).unwrap().unwrap()).await;
    let bucket = celsius.points[0].1;
    assert_eq!((celsius.unit.as_deref(), bucket.mean(), bucket.max, bucket.count), (Some("°C"), Some(20.0), 30.0, 2));
    let rest = HistoryQuery { resume: celsius.next, ..all_time(10) };
    let fahrenheit = ask(store.history(), move |history| history.summary(&rest, DAY).unwrap().unwrap()).await;
    assert_eq!((fahrenheit.unit.as_deref(), fahrenheit.points[0].1.mean()), (Some("°F"), Some(86.0)));
    let raw = ask(store.history(), |history| history.values(&all_time(10)).unwrap().unwrap()).await;
    assert_eq!((raw.points.len(), raw.next.is_some()), (3, true));
}

#[tokio::test]
async fn events_commit_at_once_and_page_in_both_directions() {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    store.flush().await.unwrap();
    let event = |kind| Entry::event(at(5), &DeviceKey::new("c", "'; --"), Event::new(kind, Severity::Info, 1.into()));
    store.append(["a", "b", "a", "a"].map(event), drop);
    let committed = async { store.0.commits.subscribe().wait_for(|_| store.0.tail.lock().settled == 4).await.is_ok() };
    assert!(tokio::time::timeout(Duration::from_secs(30), committed).await.unwrap());

    for (newest_first, expected) in [(false, [1, 3, 4]), (true, [4, 3, 1])] {
        let query = EventQuery {
            device: Some("'; --".into()),
            kinds: vec!["a".into()],
            newest_first,
            limit: 2,
            ..Default::default()
        };
        let first = store.events(&query).await.unwrap();
        let second = store.events(&EventQuery { resume: first.next, ..query }).await.unwrap();
        let seqs: Vec<_> = first.events.iter().chain(&second.events).map(|record| record.id.seq).collect();
        assert_eq!((seqs, second.next), (expected.into(), None));
    }
}

#[tokio::test]
async fn a_damaged_block_or_chunk_costs_only_its_own_records() {
    let (dir, layout) = (tempfile::tempdir().unwrap(), layout("m"));
    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    drop(store.follow("f"));
    for millis in [1, 2, 3] {
        store.append([reading(&layout, millis, Value::integer(millis))], drop);
        store.compact().await.unwrap();
    }
    store.close().await.unwrap();
    tamper(dir.path(), "UPDATE blocks SET data = x'0102030405' WHERE last_seq = 2").await;
    tamper(dir.path(), "UPDATE chunks SET data = substr(data, 2) WHERE last_seq = 1").await;

    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    let records = read_to(&mut store.follow("f"), 3).await;
    assert_eq!(records.iter().map(|record| record.id.seq).collect::<Vec<_>>(), [1, 3]);
    assert_eq!((whole_history(&store, 10).await.len(), store.progress("f").dropped, store.health().damaged), (2, 1, 2));
}

#[tokio::test]
async fn a_folder_in_use_or_of_a_newer_format_is_refused_untouched() {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    assert!(matches!(Store::open(dir.path(), ROOMY).await, Err(Error::InUse(_))));
    store.close().await.unwrap();

    tamper(dir.path(), "INSERT INTO _sqlx_migrations VALUES (999, 'future', 0, 1, x'00', 0)").await;
    let bytes = || std::fs::read(dir.path().join(database::FILE)).unwrap();
    let before = bytes();
    assert!(matches!(Store::open(dir.path(), ROOMY).await, Err(Error::NewerFormat(_))));
    assert!(bytes() == before);
}
