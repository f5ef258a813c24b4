//! TLS settings, with one crypto provider for the whole binary.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

use rustls::{
    ClientConfig, ConfigBuilder, RootCertStore, ServerConfig, WantsVerifier,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, pem::PemObject},
};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
};
use tokio_rustls::{TlsConnector, client::TlsStream};

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
pub struct ClientTls {
    /// The PEM certificates to trust. Default: those of the system.
    pub ca_file: Option<PathBuf>,
    /// A PEM client certificate.
    pub cert_file: Option<PathBuf>,
    /// The PEM key of the client certificate.
    pub key_file: Option<PathBuf>,
}

impl ClientTls {
    pub fn load(&self) -> Result<ClientConfig, String> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match &self.ca_file {
            Some(path) => certificates(path)?,
            None => rustls_native_certs::load_native_certs().certs,
        });
        let builder = client_builder().with_root_certificates(roots);
        match (&self.cert_file, &self.key_file) {
            (Some(cert), Some(key)) => builder
                .with_client_auth_cert(certificates(cert)?, private_key(key)?)
                .map_err(|e| format!("{} does not go with {}: {e}", key.display(), cert.display())),
            (None, None) => Ok(builder.with_no_client_auth()),
            _ => Err("a client certificate needs both cert_file and key_file".to_owned()),
        }
    }
}

#[allow(deprecated, reason = "libraries that build their own config need the installed provider anyway")]
pub fn client_builder() -> ConfigBuilder<ClientConfig, WantsVerifier> {
    // It fails only where a provider is installed already.
    let _ = Arc::unwrap_or_clone(provider()).install_default();
    ClientConfig::builder()
}

/// For a client that speaks plain text only. It spares the memory of the system's certificates.
pub fn trusting_nobody() -> ClientConfig {
    client_builder().with_root_certificates(Arc::new(RootCertStore::empty())).with_no_client_auth()
}

fn pem_text(path: &Path) -> Result<String, String> {
    let bytes = std::fs::read(path).map_err(|e| format!("cannot read {}: {e}", path.display()))?;
    Ok(fieldtap_model::text::decode(&bytes))
}

pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem_text(path)?.as_bytes()).collect();
    found.ok().filter(|all| !all.is_empty()).ok_or_else(|| format!("{} holds no PEM certificate", path.display()))
}

pub fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    PrivateKeyDer::from_pem_slice(pem_text(path)?.as_bytes())
        .map_err(|_| format!("{} holds no unencrypted PEM key", path.display()))
}

pub fn server(cert_file: &Path, key_file: &Path) -> Result<ServerConfig, String> {
    let (chain, key) = (certificates(cert_file)?, private_key(key_file)?);
    let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    let config = builder.and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    config.map_err(|e| format!("{} does not go with {}: {e}", key_file.display(), cert_file.display()))
}

#[allow(deprecated, reason = "ring lacks post-quantum key exchange, and is the provider that cross-builds with ease")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// A connection, with or without TLS.
pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send + Sync {
    fn socket(&self) -> &TcpStream;
}

impl Stream for TcpStream {
    fn socket(&self) -> &TcpStream {
        self
    }
}

impl Stream for TlsStream<TcpStream> {
    fn socket(&self) -> &TcpStream {
        self.get_ref().0
    }
}

/// The caller bounds the wait. An IPv6 address may have its brackets.
pub async fn connect(host: &str, port: u16, tls: Option<Arc<ClientConfig>>) -> io::Result<Box<dyn Stream>> {
    let host = host.trim_matches(['[', ']']);
    let stream = TcpStream::connect((host, port)).await?;
    stream.set_nodelay(true)?;
    let Some(config) = tls else { return Ok(Box::new(stream)) };
    let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
    Ok(Box::new(TlsConnector::from(config).connect(name, stream).await?))
}
