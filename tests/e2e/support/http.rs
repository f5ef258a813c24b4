use axum::Router;
use hyper::server::conn::http1;
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use tokio::{net::TcpListener, task::JoinSet};
use tokio_rustls::TlsAcceptor;

/// Dropping the future also closes the open connections.
pub async fn serve_http(listener: TcpListener, app: Router, tls: Option<TlsAcceptor>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        let (service, tls) = (TowerToHyperService::new(app.clone()), tls.clone());
        connections.spawn(async move {
            let http = http1::Builder::new();
            match tls {
                Some(tls) => http.serve_connection(TokioIo::new(tls.accept(stream).await.ok()?), service).await.ok(),
                None => http.serve_connection(TokioIo::new(stream), service).await.ok(),
            }
        });
    }
}
