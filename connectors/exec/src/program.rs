//! Runs the program, and ends it with all that it has started.

use std::{process::Stdio, time::Duration};

use async_trait::async_trait;
use fieldtap_api::{Connector, Context, LinkError};
use fieldtap_model::{CommandSpec, DeviceKey, Entry, State, Status, Timestamp};
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, BufReader},
    process::{Child, Command},
    time::{Instant, sleep_until, timeout},
};

use crate::{Config, line::Translator};

const MAX_LINE: usize = 64 << 10;
/// The time between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_secs(1);

/// Lines of limited length. Nothing is lost if a wait is cancelled.
struct Lines<R> {
    reader: BufReader<R>,
    line: Vec<u8>,
}

impl<R: AsyncRead + Unpin> Lines<R> {
    fn new(source: R) -> Self {
        Self { reader: BufReader::new(source), line: Vec::new() }
    }

    /// `None` at the end. A line that is too long is cut to one byte more than the limit.
    async fn next(&mut self) -> Option<Vec<u8>> {
        loop {
            let bytes = self.reader.fill_buf().await.unwrap_or_default();
            if bytes.is_empty() {
                return Some(std::mem::take(&mut self.line)).filter(|last| !last.is_empty());
            }
            let end = bytes.iter().position(|byte| *byte == b'\n');
            let taken = end.unwrap_or(bytes.len());
            self.line.extend(bytes[..taken].iter().take(MAX_LINE + 1 - self.line.len()));
            self.reader.consume(taken + usize::from(end.is_some()));
            if end.is_some() {
                return Some(std::mem::take(&mut self.line));
            }
        }
    }
}

/// A program in a process group of its own, which is killed when this is dropped.
struct Group {
    child: Child,
    id: Option<Pid>,
}

impl Group {
    fn signal(&self, signal: Signal) {
        // It fails only where the group has ended.
        let _ = self.id.map(|id| kill_process_group(id, signal));
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        self.signal(Signal::KILL);
    }
}

impl Config {
    fn spawn(&self) -> std::io::Result<Group> {
        let mut words = self.command.iter();
        let mut command = Command::new(words.next().map_or("", String::as_str));
        // These hold the agent's passwords and tokens.
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.to_string_lossy().to_uppercase().starts_with("FIELDTAP_"))
        {
            command.env_remove(name);
        }
        command.args(words).envs(self.env.iter().flatten()).current_dir(&self.working_dir).process_group(0);
        let child = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
        Ok(Group { id: child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)), child })
    }

    async fn follow(&self, group: &mut Group, context: &mut Context) -> Result<(), LinkError> {
        let pipes = group.child.stdout.take().zip(group.child.stderr.take());
        let (output, errors) = pipes.ok_or_else(|| LinkError("its output cannot be read".to_owned()))?;
        let (mut output, mut errors) = (Lines::new(output), Lines::new(errors));
        let (mut translator, mut entries) = (Translator::new(&context.site.name), Vec::new());
        let (mut heard, mut last_error) = (Instant::now(), String::new());
        loop {
            let patience = self.timeout.map_or(Duration::ZERO, |span| span.0);
            tokio::select! {
                () = context.stop.cancelled() => return Ok(()),
                line = output.next() => {
                    let Some(line) = line else { break };
                    heard = Instant::now();
                    let too_long = (line.len() > MAX_LINE).then(|| format!("it is longer than {} KiB", MAX_LINE >> 10));
                    if let Err(reason) = too_long.map_or_else(|| translator.translate(&line, Timestamp::now(), &mut entries), Err) {
                        context.sink.problem(&format!("a line of the program is ignored: {reason}"));
                    }
                    context.sink.submit(&mut entries);
                }
                Some(line) = errors.next() => {
                    last_error = String::from_utf8_lossy(&line).trim().chars().take(300).collect();
                    tracing::debug!("{}: {last_error}", context.site.name);
                }
                () = sleep_until(heard + patience), if self.timeout.is_some() => {
                    return Err(LinkError(format!("the program has printed nothing for {patience:?}")));
                }
            }
            // A program that floods must not keep the other connectors from their turn.
            tokio::task::coop::consume_budget().await;
        }
        let ended = timeout(GRACE, async {
            while let Some(line) = errors.next().await {
                last_error = String::from_utf8_lossy(&line).trim().chars().take(300).collect();
            }
            group.child.wait().await
        });
        let how = ended
            .await
            .ok()
            .and_then(Result::ok)
            .map_or("closed its output".to_owned(), |status| format!("ended with {status}"));
        Err(LinkError(format!("the program {how}{}{last_error}", if last_error.is_empty() { "" } else { ": " })))
    }
}

#[async_trait]
impl Connector for Config {
    fn commands(&self) -> Vec<CommandSpec> {
        Vec::new()
    }

    async fn run(&self, context: &mut Context) -> Result<(), LinkError> {
        let mut group = self.spawn().map_err(|error| {
            let reason = format!("cannot start {:?}: {error}", self.command.first().map_or("", String::as_str));
            let device = DeviceKey::new(&context.site.name, crate::line::DEFAULT_DEVICE);
            context.sink.submit(&mut vec![Entry::status(
                Timestamp::now(),
                &device,
                Status::new(State::Unreachable, &reason),
            )]);
            LinkError(reason)
        })?;
        let result = self.follow(&mut group, context).await;
        group.signal(Signal::TERM);
        let _ = timeout(GRACE, group.child.wait()).await;
        result
    }
}
