//! Vision results, pictures and RFID tags, from the simulator through the binary into its log.

use std::time::Duration;

use fieldtap_simulator::{
    Rack,
    iotcore::{self, Quirks},
    rfid::{Head, Tag},
    vision::{Part, Picture, Server},
};
use serde_json::Value;
use tokio::time::{Instant, interval, sleep};

use crate::{
    measure::{cpu_time, peak_mib, report, scaled, seconds},
    support::{self, Agent, until},
};

const SENSOR: &str = "camera/sensor";

pub async fn run() {
    results().await;
    pictures().await;
    tags().await;
}

async fn camera(more: &str) -> (Server, Agent) {
    let camera = Server::local().await.unwrap();
    let agent =
        Agent::start(&format!("[connectors.camera]\ntype = 'pcic'\naddress = '{}'\n{more}", camera.address())).await;
    agent.shows(SENSOR, "/status", "online").await;
    (camera, agent)
}

/// The data of all stored events of a kind, once there are `count`.
async fn stored(agent: &Agent, kind: &str, count: usize) -> Vec<Value> {
    agent.events(&format!("kind={kind}"), count).await.into_iter().map(|event| event["data"].clone()).collect()
}

async fn results() {
    // Less than a page of events, so that one too many would show.
    let (count, (camera, agent)) = (scaled(9000), camera("").await);
    let (mut ticks, started, before) =
        (interval(Duration::from_millis(1)), Instant::now(), cpu_time(agent.process.id()));
    for number in 0..count {
        ticks.tick().await;
        camera.inspect(Part::good(format!("SN-{number:08}")));
    }
    agent.shows(SENSOR, "/signals/total_count/value", count).await;
    let (time, cpu) = (started.elapsed().as_secs_f64(), cpu_time(agent.process.id()) - before);
    let events = stored(&agent, "vision_result", count as usize).await;
    let in_order = (0..).zip(&events).filter(|(number, data)| data["codes"][0] == format!("SN-{number:08}")).count();
    report("vision results a second", format!("{:.0}", f64::from(count) / time));
    report("results sent, stored, and in their place", format!("{count}, {}, {in_order}", events.len()));
    report("share of one core", format!("{:.1} %", 100.0 * cpu.as_secs_f64() / time));
}

/// The longest time between two readings of the other connector, from this reading on, and how many there are.
async fn longest_gap(agent: &Agent, from: usize) -> (f64, usize) {
    let points = agent.history("press/oil/temperature").await;
    let second = |(time, _): &(String, Value)| time[17..time.len() - 1].parse::<f64>().unwrap();
    let gaps = points[from..].windows(2).map(|pair| (second(&pair[1]) - second(&pair[0])).rem_euclid(60.0));
    (1000.0 * gaps.fold(0.0, f64::max), points.len())
}

async fn pictures() {
    // First, since drawing it holds up the simulated master.
    let (count, part) = (scaled(400), Part::bad().with(Picture::label(1280, 820, 1)));
    let (_rack, _master, press) = support::press(support::counting()).await;
    let (camera, agent) = camera(&format!("images = 'all'\n{press}")).await;
    agent.shows("press/oil", "/status", "online").await;
    sleep(seconds(20)).await;
    let ((gap_before, from), memory) = (longest_gap(&agent, 0).await, peak_mib(agent.process.id()));

    let (mut ticks, started) = (interval(Duration::from_millis(50)), Instant::now());
    for _ in 0..count {
        ticks.tick().await;
        camera.inspect(part.clone());
    }
    agent.shows(SENSOR, "/signals/total_count/value", count).await;
    let (time, extra) = (started.elapsed().as_secs_f64(), peak_mib(agent.process.id()) - memory);
    let (gap, _) = longest_gap(&agent, from).await;
    let mut served = 0;
    for link in stored(&agent, "vision_result", count as usize).await.iter().filter_map(|d| d["images"][0].as_str()) {
        served += u32::from(agent.get(link).await.0 == 200);
    }
    report("mono pictures of 1 MB a second, stored as PNG", format!("{:.1}", f64::from(count) / time));
    report("pictures sent, and served afterwards", format!("{count}, {served}"));
    report("extra memory at the peak", format!("{extra:.1} MiB"));
    report("longest gap of a 20 ms poll, without and with them", format!("{gap_before:.0} ms, {gap:.0} ms"));
}

async fn tags() {
    let (head, rack, count) = (Head::expert(), Rack::new(4), scaled(1000));
    rack.plug(1, head.clone());
    let master = iotcore::Server::local(rack, Quirks::default()).await.unwrap();
    let keys = format!("type = 'iotcore'\naddress = '{}'\ninterval = '10ms'\nallow_writes = true", master.address());
    let agent = Agent::start(&format!("[connectors.line]\n{keys}")).await;
    let has_room = async || head.backlog().is_some_and(|fragments| fragments < 32);
    until("the head to read", has_room).await;
    let started = Instant::now();
    for fixcode in 0..count {
        until("room in the head", has_room).await;
        head.pass(Tag::numbered(fixcode));
    }
    let left = stored(&agent, "tag_left", count as usize).await.len();
    let (time, read) = (started.elapsed().as_secs_f64(), stored(&agent, "tag_read", 1).await.len());
    report("tags in Expert mode, tag_read and tag_left events", format!("{count}, {read}, {left}"));
    report("tags a second, polled every 10 ms", format!("{:.1}", f64::from(count) / time));
}
