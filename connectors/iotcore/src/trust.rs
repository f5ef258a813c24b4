//! Which certificate is the master's. It signs its own, and that names no address of the plant.

use std::sync::Arc;

use fieldtap_api::tls;
use fieldtap_model::hex;
use rustls::{
    ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime},
};
use sha2::{Digest, Sha256};

use crate::Config;

/// Starts the message about a certificate that is refused.
pub const UNTRUSTED: &str = "its certificate has the fingerprint";

#[derive(Debug)]
struct Verifier {
    fingerprints: Vec<[u8; 32]>,
    authority: Option<Arc<WebPkiServerVerifier>>,
    algorithms: WebPkiSupportedAlgorithms,
}

/// Takes it as browsers and `openssl x509 -fingerprint -sha256` print it.
fn fingerprint(text: &str) -> Option<[u8; 32]> {
    let text = text.rsplit('=').next()?.trim().to_lowercase();
    hex::decode(text.strip_prefix("sha256:").unwrap_or(&text)).ok()?.try_into().ok()
}

/// An error has the key that is wrong.
pub fn client_config(config: &Config) -> Result<ClientConfig, (&'static str, String)> {
    let (mut fingerprints, mut roots) = (Vec::new(), RootCertStore::empty());
    if let Some(text) = &config.fingerprint {
        fingerprints.push(fingerprint(text).ok_or(("fingerprint", "it must be SHA-256: 64 hex digits".to_owned()))?);
    }
    if let Some(path) = &config.ca_file {
        let certificates = tls::certificates(path).map_err(|why| ("ca_file", why))?;
        fingerprints.extend(certificates.iter().map(|certificate| <[u8; 32]>::from(Sha256::digest(certificate))));
        roots.add_parsable_certificates(certificates);
    }
    let authority = WebPkiServerVerifier::builder_with_provider(roots.into(), tls::provider()).build().ok();
    let verifier = Verifier { fingerprints, authority, algorithms: tls::provider().signature_verification_algorithms };
    Ok(tls::client_builder().dangerous().with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth())
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let found: [u8; 32] = Sha256::digest(certificate).into();
        if self.fingerprints.contains(&found) {
            return Ok(ServerCertVerified::assertion());
        }
        let verdict = self.authority.as_ref().map(|ca| ca.verify_server_cert(certificate, chain, name, ocsp, now));
        let by_authority = match verdict {
            Some(Ok(verified)) => return Ok(verified),
            Some(Err(error)) => format!(", and ca_file does not cover it ({error})"),
            None => String::new(),
        };
        let found = hex::encode(&found);
        Err(Error::General(format!(
            "{UNTRUSTED} {found}{by_authority}; if that is the master's, set it as fingerprint"
        )))
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fingerprint_is_read_as_tools_print_it() {
        let (plain, colons) = ("ab".repeat(32), ["AB"; 32].join(":"));
        for typed in [format!("SHA256:{plain}"), format!("sha256 Fingerprint={colons}\n"), ["AB"; 32].join(" "), plain]
        {
            assert_eq!(fingerprint(&typed), Some([0xAB; 32]), "{typed}");
        }
        assert_eq!(fingerprint(&"AB".repeat(20)), None);
    }
}
