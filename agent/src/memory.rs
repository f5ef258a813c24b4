//! Gives freed memory back to the system.
//!
//! glibc keeps the peak of each thread's heap, so every compaction and large query would add to the agent for good.

use std::time::Duration;

const INTERVAL: Duration = Duration::from_secs(30);

pub async fn keep_trimmed() {
    loop {
        tokio::time::sleep(INTERVAL).await;
        trim();
    }
}

#[cfg(target_env = "gnu")]
#[expect(unsafe_code, reason = "the allocator has no safe wrapper")]
fn trim() {
    // SAFETY: it takes no pointer, and any thread may call it.
    unsafe { libc::malloc_trim(0) };
}

#[cfg(not(target_env = "gnu"))]
fn trim() {}
