//! OTLP.

use std::sync::Arc;

use fieldtap_api::tls::ClientTls;
use fieldtap_publishers::otlp;

use super::Build;
use crate::config::{Kind, keys};

pub const KINDS: &[Kind<Build>] = &[Kind {
    name: "otlp",
    keys: &[keys::<otlp::Config>, keys::<ClientTls>],
    port_keys: None,
    build: |section| Ok(Arc::new(section.accept(otlp::Otlp::new(section.get()?, &section.get()?))?)),
}];
