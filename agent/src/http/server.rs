//! Takes connections, within limits on their number and their idleness.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpListener,
    time::{sleep, timeout},
};

use super::places::Places;
use crate::agent::Agent;

const MAX_HEAD: usize = 64 << 10;
/// For the TLS handshake, for the head of a request, and between two requests.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// Ends a connection whose client has stopped reading, or has vanished.
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);
/// Ends a connection whose client reads a trickle.
const LONGEST_CONNECTION: Duration = Duration::from_secs(3600);

/// The other end of a connection.
#[derive(Clone, Copy)]
pub struct Peer(pub SocketAddr);

pub async fn serve(listener: TcpListener, agent: Arc<Agent>) {
    let (router, mut places) = (super::router(agent.clone()), Places::default());
    let mut config = agent.config();
    let mut tls = config.http.tls();
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            // Out of file descriptors, most likely, which passes.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        if !Arc::ptr_eq(&config, &agent.config()) {
            // A reload brings a renewed certificate.
            config = agent.config();
            tls = config.http.tls().or(tls);
        }
        let Ok(tls) = tls.clone() else { continue };
        let place = places.take(peer.ip());
        let (router, lost) = (router.clone(), place.lost.clone());
        let connection = timeout(LONGEST_CONNECTION, async move {
            let router = router.layer((Extension(Peer(peer)), Extension(place)));
            let _ = stream.set_nodelay(true);
            let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(WRITE_TIMEOUT));
            match tls {
                None => converse(stream, router).await,
                Some(tls) => {
                    if let Ok(Ok(stream)) = timeout(HEAD_TIMEOUT, tls.accept(stream)).await {
                        converse(stream, router).await;
                    }
                }
            }
        });
        tokio::spawn(lost.run_until_cancelled_owned(connection));
        // In a flood, those that came before get to speak, and those that lost their place to close.
        tokio::task::yield_now().await;
    }
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, router: Router) {
    let service = TowerToHyperService::new(router);
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD);
    // A client that leaves or talks nonsense is not the agent's problem.
    let _ = builder.serve_connection(TokioIo::new(stream), service).await;
}
