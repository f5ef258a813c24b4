//! The local master: its state machine alone, and eight ports at the shortest cycle.

use std::{
    hint::black_box,
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_api::{Connector, Context, Sink, Site};
use fieldtap_iodd::Library;
use fieldtap_iolink::{IoddDriver, MasterConnector};
use fieldtap_local_master::{
    Bus, LocalMaster, Pty,
    stack::{Limits, Settings, Stack, Task, Woken},
};
use fieldtap_model::{Body, Entry, Port, Timestamp};
use fieldtap_simulator::{
    Rack, Sensor, sensors,
    wire::{Profile, WireDevice, max14819::Chip},
};
use fieldtap_storage::Store;
use parking_lot::Mutex;
use serde_json::{from_value, json};
use tokio::sync::{mpsc, watch};

use crate::{
    log::LIMITS,
    measure::{allocations, cpu_time, is_full, percentile, report, scaled, seconds, thread_time},
    support::{Agent, until},
};

const PORTS: u8 = 8;
const CYCLE: Duration = Duration::from_micros(400);
/// The reply is the same in each idle cycle, so the device costs nothing.
const IDLE: u8 = 0xF1;

fn state_machine(input: usize, output: usize) {
    let rack = Rack::new(1);
    rack.plug(1, Sensor::fixed(1, 1, &vec![0xA5; input]));
    let mut device = WireDevice::new(&rack, 1).with_profile(Profile::new(input, output));
    let mut stack = Stack::new(Settings::AUTOSTART, None, Limits { may_restore: false, fifo: usize::MAX });
    let mut now = Duration::ZERO;
    let reply = loop {
        now += Duration::from_millis(10);
        if stack.next(now) == Task::WakeUp {
            device.wake_up();
            stack.on_woken(Woken::Pulsed, now);
        } else if let Some(reply) = device.answer(stack.message().octets())
            && stack.on_reply(&reply, now).is_some()
        {
            break reply;
        }
    };
    while stack.take_report().is_some() {}

    let (count, mut inputs, outputs) = (scaled(5_000_000), 0, [0x5A; 32]);
    stack.set_outputs(Some(&outputs));
    let (before, started) = (allocations(), Instant::now());
    for _ in 0..count {
        now += Duration::from_millis(10);
        black_box(stack.next(now));
        // The command that makes the outputs valid is a write, whose reply has no on-request data.
        let reply = if black_box(stack.message().octets())[0] == IDLE { &reply[..] } else { &reply[2..] };
        inputs += u32::from(black_box(stack.on_reply(black_box(reply), now)).is_some());
        black_box(stack.take_report());
    }
    let (time, allocated) = (started.elapsed(), allocations() - before);
    assert_eq!(inputs, count);
    report(&format!("one M-sequence, {input} octets in and {output} out"), format!("{:?}", time / count));
    report("  allocations in all of them", allocated);
}

/// The time of each recorded reading of a port.
async fn recorded(agent: &Agent, port: u8, (from, to): (Timestamp, Timestamp)) -> Vec<i64> {
    let query = format!("/api/v1/history?connector=c&device=port{port}&signal=temperature&from={from}&to={to}");
    let (mut times, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = agent.get(&format!("{query}{cursor}")).await.1;
        let time = |point: &serde_json::Value| point[0].as_str().unwrap().parse::<Timestamp>().unwrap().micros();
        times.extend(page["points"].as_array().unwrap().iter().map(time));
        let Some(next) = page["next"].as_str() else { return times };
        cursor = format!("&cursor={next}");
    }
}

fn fastest() -> Profile {
    Profile { min_cycle_time: 4, capability: 0x21, ..Profile::new(2, 0) }
}

/// A debug build would take whole cores with real-time priority.
fn priority() -> u8 {
    if is_full() { 40 } else { 0 }
}

/// The span of the measurement, and the CPU time of the process and of its ports' threads in it.
async fn watch_process(pid: u32) -> ((Timestamp, Timestamp), [Duration; 2]) {
    let (from, before, ports_before) = (Timestamp::now_exact(), cpu_time(pid), thread_time(pid, "iolink-"));
    tokio::time::sleep(seconds(20)).await;
    ((from, Timestamp::now_exact()), [cpu_time(pid) - before, thread_time(pid, "iolink-") - ports_before])
}

fn report_ports(what: &str, (from, to): (Timestamp, Timestamp), [used, by_ports]: [Duration; 2], times: &[Vec<i64>]) {
    let time = Duration::from_micros(to.micros().abs_diff(from.micros()));
    let pairs = times.iter().flat_map(|times| times.windows(2));
    let mut cycles: Vec<_> = pairs.map(|pair| Duration::from_micros(pair[0].abs_diff(pair[1]))).collect();
    let (count, share) = (cycles.len() as u32, |used: Duration| 100.0 * used.div_duration_f64(time));
    let reached = 100.0 * f64::from(count) / f64::from(PORTS) / time.div_duration_f64(CYCLE);
    report(&format!("8 ports at 0.4 ms, {what}"), format!("{reached:.1} % of the cycles recorded"));
    report("  CPU", format!("{:.1} % of a core, {:?} a cycle", share(used), used / count));
    report("  of that, the ports' threads", format!("{:.1} % of a core", share(by_ports)));
    report("  median time between two readings", format!("{:?}", percentile(&mut cycles, 0.5)));
    let mut jitter: Vec<_> = cycles.iter().map(|cycle| cycle.abs_diff(CYCLE)).collect();
    let [median, rare, worst] = [0.5, 0.99, 1.0].map(|share| percentile(&mut jitter, share));
    report("  jitter: median, 99th percentile, worst", format!("{median:?}, {rare:?}, {worst:?}"));
}

/// The binary. Its figure holds the kernel's work for the terminals, and not the devices'.
async fn on_pseudo_terminals() {
    let (rack, mut ptys) = (Rack::new(PORTS), Vec::new());
    let mut config = "storage.commit_interval = '1s'\n[connectors.c]\ntype = 'local'\ninterval = 'cycle'\n".to_owned();
    config += &format!("priority = {}\n", priority());
    for port in 1..=PORTS {
        rack.plug(port, sensors::thermometer(port.into()));
        let mut device = WireDevice::new(&rack, port).with_profile(fastest());
        let pty = Pty::serve(move |octets| device.receive(octets)).unwrap();
        config += &format!("ports.{port} = {{ phy = 'uart', path = {:?}, reply_timeout = '1s' }}\n", pty.path());
        ptys.push(pty);
    }
    let agent = Agent::start(&config).await;
    for port in 1..=PORTS {
        agent.shows(&format!("c/port{port}"), "/status", "online").await;
    }
    let (span, used) = watch_process(agent.process.id()).await;
    tokio::time::sleep(Duration::from_secs(2)).await;
    let mut times = Vec::new();
    for port in 1..=PORTS {
        times.push(recorded(&agent, port, span).await);
    }
    report_ports("on pseudo-terminals", span, used, &times);
    report("  real-time priority", is_full() && !agent.process.output().contains("without real-time priority"));
}

#[derive(Clone)]
struct Model(Arc<Mutex<Chip>>, Rack);

impl Bus for Model {
    fn transfer(&mut self, octets: &mut [u8]) -> io::Result<()> {
        self.0.lock().transfer(octets, self.1.now());
        Ok(())
    }

    fn wait_for_interrupt(&mut self, longest: Duration) -> io::Result<()> {
        let (mut chip, now) = (self.0.lock(), self.1.now());
        if !chip.interrupts(now) {
            std::thread::sleep(chip.next_event().map_or(longest, |next| next.saturating_sub(now).min(longest)));
        }
        Ok(())
    }
}

/// Appends to a real store, and notes the time of each port's readings.
struct Recorder(Store, Mutex<Vec<Vec<i64>>>);

impl Sink for Recorder {
    fn submit(&self, entries: &mut Vec<Entry>) {
        let mut times = self.1.lock();
        for entry in entries.iter().filter(|entry| matches!(entry.body, Body::Reading(_))) {
            times[entry.device.device()["port".len()..].parse::<usize>().unwrap() - 1].push(entry.time.micros());
        }
        self.0.append(entries.drain(..), drop);
    }

    fn store_image(&self, _: &'static str, _: Vec<u8>) -> Option<String> {
        None
    }

    fn polled(&self, _: Duration, _: u64) {}

    fn problem(&self, text: &str) {
        report("  problem", text);
    }
}

/// Driver, stack, IODD and store in this process. Its figure holds the models' work, and no calls to spidev.
async fn on_chip_models() {
    let dir = tempfile::tempdir().unwrap();
    sensors::write_iodds(&dir.path().join("iodd")).unwrap();
    let config = from_value(json!({"interval": "cycle", "priority": priority()})).unwrap();
    let mut local = LocalMaster::new(&config).unwrap();
    for chip in 0..PORTS / 2 {
        let rack = Rack::new(2);
        for (slot, channel) in [(1, "a"), (2, "b")] {
            rack.plug(slot, sensors::thermometer(slot.into()));
            let keys =
                json!({"phy": "max14819", "path": chip.to_string(), "channel": channel, "interrupt_gpio": "model:0"});
            local.add_port(Port(2 * chip + slot), &from_value(keys).unwrap()).unwrap();
        }
        local.use_model(Model(Arc::new(Chip::new(0, &rack).with_profile(&fastest()).into()), rack));
    }
    let connector = MasterConnector { source: Box::new(local), drivers: vec![Arc::new(IoddDriver)], ports: [].into() };
    let store = Store::open(&dir.path().join("data"), LIMITS).await.unwrap();
    let recorder = Arc::new(Recorder(store, vec![Vec::new(); PORTS.into()].into()));
    let mut context = Context {
        site: Site { name: "c".into(), allow_writes: false, state_dir: dir.path().into() },
        sink: recorder.clone(),
        requests: mpsc::channel(1).1,
        iodds: watch::channel(Arc::new(Library::scan(&[dir.path().join("iodd")]))).1,
        stop: Default::default(),
    };
    let stop = context.stop.clone();
    let running = tokio::spawn(async move { connector.run(&mut context).await });
    until("all ports", async || recorder.1.lock().iter().all(|times| !times.is_empty())).await;
    let (span, used) = watch_process(std::process::id()).await;
    stop.cancel();
    running.await.unwrap().unwrap();
    recorder.0.close().await.unwrap();
    let mut times = recorder.1.lock();
    times.iter_mut().for_each(|times| times.retain(|time| (span.0.micros()..span.1.micros()).contains(time)));
    report_ports("on four models of the MAX14819", span, used, &times);
}

pub async fn run() {
    state_machine(2, 0);
    state_machine(32, 32);
    on_chip_models().await;
    on_pseudo_terminals().await;
}
