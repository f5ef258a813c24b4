//! What the scenarios measure with.

use std::{alloc::System, fmt::Display, time::Duration};

use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// Whether this is `cargo bench`.
pub fn is_full() -> bool {
    std::env::args().any(|argument| argument == "--bench")
}

/// `full` under `cargo bench`, else a twentieth of it.
pub fn scaled(full: u32) -> u32 {
    if is_full() { full } else { full.div_ceil(20) }
}

pub fn seconds(full: u32) -> Duration {
    Duration::from_secs(scaled(full).into())
}

pub fn report(what: &str, figure: impl Display) {
    println!("  {what:58} {figure}");
}

/// How often this process has allocated so far, on any thread.
pub fn allocations() -> usize {
    let stats = ALLOCATOR.stats();
    stats.allocations + stats.reallocations
}

/// The CPU time of a process's living threads.
pub fn cpu_time(pid: u32) -> Duration {
    thread_time(pid, "")
}

/// The CPU time of those whose names start so.
pub fn thread_time(pid: u32, name: &str) -> Duration {
    let of_thread = |thread: std::fs::DirEntry| {
        let read = |file| std::fs::read_to_string(thread.path().join(file)).ok();
        read("comm").filter(|own| own.starts_with(name)).and(read("schedstat"))?.split(' ').next()?.parse::<u64>().ok()
    };
    Duration::from_nanos(std::fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten().filter_map(of_thread).sum())
}

/// A number from a file under `/proc/PID`, such as `write_bytes` from `io`.
pub fn process_figure(pid: u32, file: &str, name: &str) -> f64 {
    let text = std::fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

/// The most resident memory that a process has had.
pub fn peak_mib(pid: u32) -> f64 {
    process_figure(pid, "status", "VmHWM") / 1024.0
}

pub fn percentile(times: &mut [Duration], share: f64) -> Duration {
    times.sort();
    times[((times.len() - 1) as f64 * share).round() as usize]
}
