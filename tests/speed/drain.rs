//! A backlog on the disk goes to a real mosquitto at QoS 1, while a master is polled every 20 ms.

use std::time::Instant;

use fieldtap_model::Timestamp;
use fieldtap_storage::Store;

use crate::{
    log::{LIMITS, Walker},
    measure::{peak_mib, report, scaled},
    support::{Agent, Mosquitto, at_24_2, press, until},
};

pub async fn run() {
    let (dir, steps, start) = (tempfile::tempdir().unwrap(), scaled(4000), Timestamp::now());
    let store = Store::open(dir.path(), LIMITS).await.unwrap();
    let (_cursor, mut devices) =
        (store.follow("out"), (0..100).map(|number| Walker::new(number, 8)).collect::<Vec<_>>());
    for step in 0..steps {
        store.append(devices.iter_mut().map(|device| device.read(start, step)), drop);
        if step % 10 == 9 {
            store.flush().await.unwrap();
        }
    }
    store.close().await.unwrap();

    let (broker, (_rack, _master, press)) = (Mosquitto::start_unobserved().await, press(at_24_2()).await);
    let publisher = format!("publishers.out = {{ type = 'mqtt', url = '127.0.0.1:{}' }}", broker.port);
    let started = Instant::now();
    let agent = Agent::start(&format!("agent.data_dir = {:?}\n{publisher}\n{press}", dir.path())).await;
    let sent = async || agent.metric("fieldtap_publisher_sent_records_total").await.unwrap();
    until("the backlog to drain", async || sent().await >= f64::from(steps * 100)).await;
    report("values per second", format!("{:.0}", f64::from(steps * 800) / started.elapsed().as_secs_f64()));
    report("polls missed meanwhile", agent.metric("fieldtap_missed_polls_total").await.unwrap());
    report("peak resident memory", format!("{:.1} MiB", peak_mib(agent.process.id())));
}
