//! Sparkplug B.

use std::sync::Arc;

use fieldtap_api::tls::ClientTls;
use fieldtap_publishers::sparkplug::{Config, Sparkplug};

use super::Build;
use crate::config::{Kind, keys};

pub const KINDS: &[Kind<Build>] = &[Kind {
    name: "sparkplug",
    keys: &[keys::<Config>, keys::<ClientTls>],
    port_keys: None,
    build: |section| Ok(Arc::new(section.accept(Sparkplug::new(section.get()?, &section.get()?))?)),
}];
