//! For threads that keep a cycle.

use std::io;

/// Makes the calling thread wake on time, and with a priority above 0 ahead of all ordinary threads.
#[expect(unsafe_code, reason = "scheduling has no safe wrapper")]
pub fn make_punctual(priority: u8) -> io::Result<()> {
    // SAFETY: both calls concern only the calling thread, and `sched_param` is plain numbers.
    let error = unsafe {
        libc::prctl(libc::PR_SET_TIMERSLACK, 1 as libc::c_ulong);
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = priority.into();
        if priority == 0 { 0 } else { libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &parameters) }
    };
    if error == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(error)) }
}
