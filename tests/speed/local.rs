//! The local master: its state machine alone, and the binary with eight ports at the shortest cycle.

use std::{
    hint::black_box,
    time::{Duration, Instant},
};

use fieldtap_local_master::{
    Pty,
    stack::{Limits, Settings, Stack, Task, Woken},
};
use fieldtap_model::Timestamp;
use fieldtap_simulator::{
    Rack, Sensor, sensors,
    wire::{Profile, WireDevice},
};

use crate::{
    measure::{allocations, cpu_time, percentile, report, scaled, seconds},
    support::Agent,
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

/// The CPU time of the ports' threads.
fn port_time(pid: u32) -> Duration {
    let of_thread = |thread: std::fs::DirEntry| {
        let read = |name| std::fs::read_to_string(thread.path().join(name)).ok();
        read("comm")?.starts_with("iolink-").then(|| read("schedstat")?.split(' ').next()?.parse::<u64>().ok())?
    };
    Duration::from_nanos(std::fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten().filter_map(of_thread).sum())
}

async fn eight_ports() {
    let (rack, mut ptys) = (Rack::new(PORTS), Vec::new());
    let mut config = "storage.commit_interval = '1s'\n[connectors.c]\ntype = 'local'\ninterval = 'cycle'\n".to_owned();
    // A debug build would take whole cores with real-time priority.
    config += if crate::measure::is_full() { "" } else { "priority = 0\n" };
    for port in 1..=PORTS {
        rack.plug(port, sensors::thermometer(port.into()));
        let profile = Profile { min_cycle_time: 4, capability: 0x21, ..Profile::new(2, 0) };
        let mut device = WireDevice::new(&rack, port).with_profile(profile);
        let pty = Pty::serve(move |octets| device.receive(octets)).unwrap();
        config += &format!("ports.{port} = {{ phy = 'uart', path = {:?}, reply_timeout = '1s' }}\n", pty.path());
        ptys.push(pty);
    }
    let agent = Agent::start(&config).await;
    for port in 1..=PORTS {
        agent.shows(&format!("c/port{port}"), "/status", "online").await;
    }
    let pid = agent.process.id();
    let (from, started, before, ports_before) = (Timestamp::now_exact(), Instant::now(), cpu_time(pid), port_time(pid));
    tokio::time::sleep(seconds(20)).await;
    let (used, by_ports, time) = (cpu_time(pid) - before, port_time(pid) - ports_before, started.elapsed());
    let to = Timestamp::now_exact();
    tokio::time::sleep(Duration::from_secs(2)).await;

    let mut cycles = Vec::new();
    for port in 1..=PORTS {
        let times = recorded(&agent, port, (from, to)).await;
        cycles.extend(times.windows(2).map(|pair| Duration::from_micros(pair[0].abs_diff(pair[1]))));
    }
    let (count, share) = (cycles.len() as u32, |used: Duration| 100.0 * used.div_duration_f64(time));
    let wanted = f64::from(PORTS) * time.div_duration_f64(CYCLE);
    report(
        "8 ports at 0.4 ms on pseudo-terminals: cycles recorded",
        format!("{:.1} %", 100.0 * f64::from(count) / wanted),
    );
    report("  CPU of the agent", format!("{:.1} % of a core, {:?} a cycle", share(used), used / count));
    report("  of that, the ports' threads with their system calls", format!("{:.1} %", share(by_ports)));
    report("  median cycle", format!("{:?}", percentile(&mut cycles, 0.5)));
    let mut jitter: Vec<_> = cycles.iter().map(|cycle| cycle.abs_diff(CYCLE)).collect();
    let [median, rare, worst] = [0.5, 0.99, 1.0].map(|share| percentile(&mut jitter, share));
    report("  jitter: median, 99th percentile, worst", format!("{median:?}, {rare:?}, {worst:?}"));
    let is_realtime = !agent.process.output().contains("without real-time priority") && crate::measure::is_full();
    report("  real-time priority", is_realtime);
}

pub async fn run() {
    state_machine(2, 0);
    state_machine(32, 32);
    eight_ports().await;
}
