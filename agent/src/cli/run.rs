//! `fieldtap run`.

use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::{
    net::TcpListener,
    signal::unix::{Signal, SignalKind, signal},
};

use super::ConfigFile;
use crate::{
    agent::Agent,
    config::{Config, NO_CONNECTOR},
    http, logging, service, setup,
    telemetry::Telemetry,
};

#[derive(clap::Args)]
pub struct Run {
    #[command(flatten)]
    file: ConfigFile,
    /// The form of the log, in place of `log.format`
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<logging::Format>,
}

/// SIGTERM and Ctrl-C.
pub struct Termination([Signal; 2]);

impl Termination {
    pub fn listen() -> Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub async fn wait(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

/// Starts the agent and its server, and gives the server's URL.
pub async fn start(config: Config) -> Result<(Arc<Agent>, String)> {
    let config = Arc::new(config);
    let agent = Agent::open(config.clone()).await?;
    let listen = &config.http.listen;
    let listener =
        TcpListener::bind(listen).await.with_context(|| format!("cannot listen on {listen}; change http.listen"))?;
    let url = format!("http{}://{}", if config.http.cert_file.is_some() { "s" } else { "" }, listener.local_addr()?);
    setup::load(&agent, config.source.clone()).await?;
    tokio::spawn(http::serve(listener, agent.clone()));
    Ok((agent, url))
}

/// The token is in the fragment, which a browser sends to no server and no log.
pub fn sign_in_link(url: &str, token: &str) -> String {
    format!("{}/#token={token}", reachable(url, "localhost"))
}

/// The URL with this host, where the agent listens on all addresses.
pub fn reachable(url: &str, host: &str) -> String {
    ["//0.0.0.0:", "//[::]:"].iter().fold(url.to_owned(), |url, any| url.replace(any, &format!("//{host}:")))
}

impl Run {
    pub async fn run(self) -> Result<()> {
        let (mut termination, mut hangup) = (Termination::listen()?, signal(SignalKind::hangup())?);
        let config = self.file.load()?;
        logging::start(&logging::LogConfig {
            format: self.log_format.unwrap_or(config.log.format),
            ..config.log.clone()
        });
        let (agent, url) = start(config).await?;
        if agent.config().connectors.is_empty() {
            tracing::warn!("{NO_CONNECTOR}");
        }
        match setup::first_token(&agent).await {
            Ok(Some(token)) => {
                tracing::warn!("sign in with this link, which is shown only once: {}", sign_in_link(&url, &token))
            }
            Ok(None) => {}
            Err(error) => tracing::error!("no token can be made for the set-up: {error}"),
        }
        let telemetry = Telemetry::start(&agent);
        tracing::info!(
            "fieldtap {} runs as {:?} and listens on {url}",
            env!("CARGO_PKG_VERSION"),
            agent.config().agent.name
        );
        service::ready(&agent);
        loop {
            tokio::select! {
                () = termination.wait() => break,
                _ = hangup.recv() => match self.reload(&agent).await {
                    Ok(()) => tracing::info!("the config is reloaded"),
                    Err(error) => tracing::error!("the new config is refused, and the old one keeps running: {error}"),
                },
            }
        }
        service::stopping();
        agent.stop().await?;
        telemetry.stop().await;
        tracing::info!("stopped, with everything committed");
        Ok(())
    }

    async fn reload(&self, agent: &Arc<Agent>) -> Result<()> {
        let (new, old) = (self.file.load()?, agent.config());
        if (&new.agent.data_dir, &new.http.listen, &new.storage, &new.log)
            != (&old.agent.data_dir, &old.http.listen, &old.storage, &old.log)
        {
            tracing::warn!("changes to agent.data_dir, http.listen, [storage] and [log] take effect at the next start");
        }
        setup::load(agent, new.source).await
    }
}
