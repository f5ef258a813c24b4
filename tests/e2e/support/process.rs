use std::{
    fs::File,
    net::TcpStream,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    sync::atomic::{AtomicU16, Ordering},
};

use super::eventually;

/// A port below those that the system hands out by itself, so that it stays free while its server is down.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let first = 10_000 + (std::process::id() % 100) as u16 * 200;
    let mut candidates = std::iter::repeat_with(|| first + TAKEN.fetch_add(1, Ordering::Relaxed));
    // A trial listener could live on for a moment in a process that another test is just starting.
    candidates.find(|port| TcpStream::connect(("127.0.0.1", *port)).is_err()).unwrap()
}

/// Killed when it is dropped. Its output is shown if the test has failed.
pub struct Process {
    child: Child,
    output: PathBuf,
}

impl Process {
    pub fn start(command: &mut Command, output: &Path) -> Self {
        let file = File::create(output).unwrap();
        let child = command.stdin(Stdio::null()).stdout(file.try_clone().unwrap()).stderr(file).spawn();
        Self {
            child: child.unwrap_or_else(|e| panic!("{command:?}: {e}; tests/run installs it")),
            output: output.into(),
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.output).unwrap_or_default()).into_owned()
    }

    /// The word that follows `before` in the output.
    pub async fn word_after(&mut self, before: &str) -> String {
        eventually(before, async || {
            assert_eq!(self.child.try_wait().unwrap(), None, "it has ended");
            Some(self.output().split_once(before)?.1.split_once(char::is_whitespace)?.0.to_owned())
        })
        .await
    }

    pub fn signal(&self, name: &str) {
        super::stdout(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.id())]));
    }

    /// Lets a server that may be frozen shut down in order.
    pub fn shut_down(mut self, signal: &str) {
        self.signal(signal);
        self.signal("CONT");
        for _ in (0..1600).take_while(|_| self.child.try_wait().unwrap().is_none()) {
            std::thread::sleep(std::time::Duration::from_millis(25));
        }
    }

    pub async fn end(&mut self, signal: &str) -> ExitStatus {
        self.signal(signal);
        eventually("the process to end", async || self.child.try_wait().unwrap()).await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let output = self.output();
            let lines: Vec<&str> = output.lines().collect();
            eprintln!("--- {}\n{}", self.output.display(), lines[lines.len().saturating_sub(15)..].join("\n"));
        }
    }
}
