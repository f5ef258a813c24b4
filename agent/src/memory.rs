//! Gives freed memory back to the system.
//!
//! glibc keeps the peak of each thread's heap, so every compaction and large query would add to the agent for good.

use std::time::Duration;

const INTERVAL: Duration = Duration::from_secs(30);
/// The free bytes that may stay at the end of a heap, where `malloc_trim` does not reach. Unset, it rises to 64 MiB.
const SPARE: libc::c_int = 256 << 10;
/// Larger blocks are mapped one by one.
const LARGE: libc::c_int = 4 << 20;

#[expect(unsafe_code, reason = "the allocator has no safe wrapper")]
pub async fn keep_trimmed() {
    // SAFETY: it takes no pointer, and locks the allocator.
    unsafe {
        libc::mallopt(libc::M_TRIM_THRESHOLD, SPARE);
        libc::mallopt(libc::M_MMAP_THRESHOLD, LARGE);
    }
    loop {
        tokio::time::sleep(INTERVAL).await;
        // SAFETY: it takes no pointer, and any thread may call it.
        unsafe { libc::malloc_trim(0) };
    }
}
