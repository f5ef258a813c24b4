//! Damage anywhere in the file.

use std::fs;

use tokio::task::JoinSet;

use super::*;
use crate::salvage;

const PAGE: usize = database::PAGE_SIZE as usize;

/// A closed store with chunks, events, a kept row and a backlog, and the records in it.
async fn filled() -> (Vec<u8>, Arc<Vec<Arc<Record>>>) {
    let (dir, layout, mut rng, mut model) =
        (tempfile::tempdir().unwrap(), layout("m"), fastrand::Rng::with_seed(1), Vec::new());
    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    drop(store.follow("f"));
    store.append_and_keep(Vec::new(), vec![("hours".into(), Some("5".into()))]);
    for round in 0..20 {
        let readings =
            (0..rng.i64(20..250)).map(|n| reading(&layout, round * 1000 + n, Value::integer(rng.i64(0..1 << 40))));
        let event = Entry::event(at(round), &layout.device, Event::new("a", Severity::Info, "x".repeat(200).into()));
        store.append(readings.chain([event]), |record| model.push(record));
        if round % 7 == 6 { store.compact().await } else { store.flush().await }.unwrap();
    }
    store.close().await.unwrap();
    (fs::read(dir.path().join(database::FILE)).unwrap(), Arc::new(model))
}

/// Uses every table until nothing fails any more, and gives the history.
async fn healed(store: &Store) -> Vec<(Timestamp, Value)> {
    for _ in 0..600 {
        let page = ask(store.history(), |history| history.values(&all_time(100_000))).await;
        let events = store.events(&EventQuery::default()).await;
        if store.compact().await.is_ok() && events.is_ok() && page.is_ok() && store.health().failure.is_none() {
            return whole_history(store, 100_000).await;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    panic!("{:?}", store.health());
}

/// Gives how many records of the backlog have come.
async fn survive(file: Vec<u8>, model: Arc<Vec<Arc<Record>>>) -> usize {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join(database::FILE), file).unwrap();
    let store = Store::open(dir.path(), ROOMY).await.unwrap();
    let (mut follower, mut last) = (store.follow("f"), 0);
    let other = Arc::new(Layout { device: DeviceKey::new("c", "other"), ..(*layout("m")).clone() });
    store.append([reading(&other, 0, Value::integer(1))], |record| last = record.id.seq);
    let mut backlog = Vec::new();
    while backlog.last().is_none_or(|record: &Arc<Record>| record.id.seq < last) {
        // A publisher would try again too, if it met the moment in which the files move.
        backlog
            .extend(tokio::time::timeout(Duration::from_secs(120), follower.next()).await.unwrap().unwrap_or_default());
    }
    let history = healed(&store).await;
    let (points, dropped) = (points_of(&model), store.progress("f").dropped);
    assert!(
        history.iter().all(|point| points.binary_search_by_key(&point.0, |p| p.0).is_ok_and(|at| points[at] == *point))
    );
    assert!(backlog.is_sorted_by(|a, b| a.id.seq < b.id.seq));
    assert!(backlog.len() as u64 + dropped >= last, "a loss is not counted");
    backlog.retain(|record| record.id.run == model[0].id.run);
    assert!(
        backlog
            .iter()
            .all(|record| serde_json::json!(**record) == serde_json::json!(*model[record.id.seq as usize - 1]))
    );
    store.close().await.unwrap();
    backlog.len()
}

#[tokio::test]
async fn whichever_page_is_damaged_the_store_heals_makes_nothing_up_and_counts_what_it_cannot_deliver() {
    let ((file, model), mut rng, mut cases) = (filled().await, fastrand::Rng::with_seed(2), JoinSet::new());
    let is_long = std::env::var_os("FIELDTAP_LONG").is_some_and(|value| value == "1");
    let mut pages: Vec<_> = (0..file.len() / PAGE).collect();
    rng.shuffle(&mut pages);
    pages.truncate(if is_long { usize::MAX } else { 8 });
    let mut delivered = Vec::new();
    for pages in pages.chunks(12) {
        for page in pages {
            let mut file = file.clone();
            rng.fill(&mut file[page * PAGE..][..PAGE]);
            cases.spawn(survive(file, model.clone()));
        }
        delivered.extend(std::mem::take(&mut cases).join_all().await);
    }
    delivered.sort();
    println!("of {} records, these were delivered: {delivered:?}", model.len());
    // A few pages, such as the roots of tables, take all with them.
    assert!(delivered[delivered.len() / 4] > model.len() * 3 / 4);
    assert!(survive(file[..file.len() / 2].to_vec(), model).await > 0);
}

#[tokio::test]
async fn a_rebuild_that_a_kill_has_cut_short_is_finished_or_forgotten() {
    let (file, model) = filled().await;
    for (in_place, unfinished) in [(None, &file[..]), (Some(&file), &file[..PAGE])] {
        let dir = tempfile::tempdir().unwrap();
        fs::create_dir(dir.path().join(salvage::UNFINISHED)).unwrap();
        fs::write(dir.path().join(salvage::UNFINISHED).join(database::FILE), unfinished).unwrap();
        in_place.inspect(|file| fs::write(dir.path().join(database::FILE), file).unwrap());
        let store = Store::open(dir.path(), ROOMY).await.unwrap();
        assert_eq!(whole_history(&store, 100_000).await, points_of(&model));
        assert_eq!(store.kept(), [("hours".to_owned(), "5".to_owned())]);
        assert!(!dir.path().join(salvage::UNFINISHED).exists());
    }
}
