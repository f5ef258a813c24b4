use std::{path::Path, sync::Arc, time::Duration};

use fieldtap_model::{Body, Column, DeviceKey, Entry, Event, Layout, Reading, Record, Severity, Timestamp, Value};
use sqlx::Connection;

use crate::{Error, EventQuery, Follower, HistoryQuery, Limits, Store, database};

const DAY: Duration = Duration::from_secs(86_400);
const ROOMY: Limits = Limits { retention: DAY, max_size: 1 << 30, max_image_size: 0, commit_interval: DAY };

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

async fn whole_history(store: &Store, limit: usize) -> Vec<(Timestamp, Value)> {
    let (mut query, mut points) = (all_time(limit), Vec::new());
    while let Some(page) = store.history(&query).await.unwrap() {
        points.extend(page.points);
        query.resume = page.next;
        if page.next.is_none() {
            break;
        }
    }
    points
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

#[tokio::test]
async fn the_log_agrees_with_a_model_through_appends_acks_clock_jumps_and_reopening() {
    for seed in 0..4 {
        let (dir, mut random, layout) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(seed), layout("m"));
        let mut store = Store::open(dir.path(), ROOMY).await.unwrap();
        let mut follower = store.follow("f");
        let (mut model, mut acked, mut now) = (Vec::<Arc<Record>>::new(), 0, 1_700_000_000_000);
        for _ in 0..40 {
            match random.u8(..8) {
                0..3 => {
                    let entries = (0..random.usize(1..2500)).map(|_| {
                        now += random.i64(0..200);
                        reading(&layout, now, Value::integer(random.i64(-99..99)))
                    });
                    store.append(entries, |record| model.push(record));
                }
                3 => now += random.i64(-100_000_000_000..100_000_000_000) / [1, 1_000_000][random.usize(..2)],
                4 => store.flush().await.unwrap(),
                5 => {
                    drop(follower);
                    store.close().await.unwrap();
                    store = Store::open(dir.path(), ROOMY).await.unwrap();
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
        store.flush().await.unwrap();
        model.sort_by_key(|record| (record.time, record.id.seq));
        let point = |record: &Arc<Record>| match &record.body {
            Body::Reading(reading) => (record.time, reading.values[0].clone()),
            _ => unreachable!(),
        };
        assert!(whole_history(&store, 3000).await == model.iter().map(point).collect::<Vec<_>>(), "seed {seed}");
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
    assert!(kept.len() > 30_000 && kept.last().unwrap().0 == at(239_999));
    assert_eq!(follower.next().await.unwrap()[0].id.seq, store.progress("f").dropped + 1);
    store.close().await.unwrap();

    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    let events = store.events(&EventQuery { kind: Some("data_dropped".into()), ..Default::default() }).await.unwrap();
    assert_eq!(serde_json::json!(events.events[0])["data"]["publisher"], "f");
}

#[tokio::test]
async fn data_goes_by_age_only_when_the_running_time_agrees_with_the_wall_clock() {
    let (dir, layout) = (tempfile::tempdir().unwrap(), layout("m"));
    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    // To the store this is a wall clock that has jumped from 1970 to today.
    for millis in [1, 2, 3] {
        store.append([reading(&layout, millis, Value::integer(millis))], drop);
        store.flush().await.unwrap();
    }
    assert_eq!(whole_history(&store, 10).await.len(), 3);
    store.close().await.unwrap();

    tamper(dir.path(), "UPDATE blocks SET uptime = 90000 WHERE last_seq > 1").await;
    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    store.flush().await.unwrap();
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

    let celsius = store.summary(&all_time(10), DAY).await.unwrap().unwrap();
    let bucket = celsius.points[0].1;
    assert_eq!((celsius.unit.as_deref(), bucket.mean(), bucket.max, bucket.count), (Some("°C"), Some(20.0), 30.0, 2));
    let fahrenheit = store.history(&HistoryQuery { resume: celsius.next, ..all_time(10) }).await.unwrap().unwrap();
    assert_eq!((fahrenheit.unit.as_deref(), fahrenheit.points), (Some("°F"), vec![(at(3), Value::integer(86))]));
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
            kind: Some("a".into()),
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
async fn a_damaged_block_costs_only_its_own_records() {
    let (dir, layout) = (tempfile::tempdir().unwrap(), layout("m"));
    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    drop(store.follow("f"));
    for millis in [1, 2, 3] {
        store.append([reading(&layout, millis, Value::integer(millis))], drop);
        store.flush().await.unwrap();
    }
    store.close().await.unwrap();
    tamper(dir.path(), "UPDATE blocks SET data = x'0102030405' WHERE last_seq = 2").await;

    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    let records = read_to(&mut store.follow("f"), 3).await;
    assert_eq!(records.iter().map(|record| record.id.seq).collect::<Vec<_>>(), [1, 3]);
    assert_eq!((whole_history(&store, 10).await.len(), store.progress("f").dropped), (2, 1));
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
