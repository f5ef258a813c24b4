//! Runs queries of the history on threads of their own, a few at a time, so that they delay nothing else.

use std::{io, time::Duration};

use axum::{body::Body, http::StatusCode};
use tokio::{
    runtime::Handle,
    sync::{Semaphore, SemaphorePermit, mpsc},
    task::spawn_blocking,
    time::timeout,
};

use super::ApiError;

static QUERIES: Semaphore = Semaphore::const_new(2);
/// Downloads last as long as their readers take, so they must not use up the places of queries.
static DOWNLOADS: Semaphore = Semaphore::const_new(2);
const QUEUE_TIMEOUT: Duration = Duration::from_secs(20);
const READER_TIMEOUT: Duration = Duration::from_secs(60);
const PIECE: usize = 64 << 10;

async fn turn(places: &'static Semaphore) -> Result<SemaphorePermit<'static>, ApiError> {
    let busy =
        || ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", "too many queries are running; try again");
    timeout(QUEUE_TIMEOUT, places.acquire()).await.ok().and_then(Result::ok).ok_or_else(busy)
}

pub async fn run<T: Send + 'static>(query: impl FnOnce() -> T + Send + 'static) -> Result<T, ApiError> {
    let turn = turn(&QUERIES).await?;
    spawn_blocking(move || (query(), turn).0).await.map_err(ApiError::internal)
}

/// Waits for its reader, up to a limit.
pub struct Pipe(mpsc::Sender<io::Result<Vec<u8>>>, Handle);

impl Pipe {
    fn send(&self, piece: io::Result<Vec<u8>>) -> io::Result<()> {
        self.1.block_on(self.0.send_timeout(piece, READER_TIMEOUT)).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}

impl io::Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.send(Ok(bytes.to_vec())).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A body of any length. After an error the connection is cut, so that half of it cannot pass for all.
pub async fn stream(
    write: impl FnOnce(&mut io::BufWriter<Pipe>) -> anyhow::Result<()> + Send + 'static,
) -> Result<Body, ApiError> {
    let (turn, (sender, mut pieces)) = (turn(&DOWNLOADS).await?, mpsc::channel(2));
    let mut out = io::BufWriter::with_capacity(PIECE, Pipe(sender, Handle::current()));
    spawn_blocking(move || {
        if let Err(error) = write(&mut out).and_then(|()| Ok(io::Write::flush(&mut out)?)) {
            let _ = out.into_parts().0.send(Err(io::Error::other(error)));
        }
        drop(turn);
    });
    Ok(Body::from_stream(futures_util::stream::poll_fn(move |context| pieces.poll_recv(context))))
}
