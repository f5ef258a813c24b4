//! Remote write and PostgreSQL.

use std::sync::Arc;

use fieldtap_api::tls::ClientTls;
use fieldtap_publishers::{postgres, remote_write};

use super::Build;
use crate::config::{Kind, keys};

pub const KINDS: &[Kind<Build>] = &[
    Kind {
        name: "remote-write",
        keys: &[keys::<remote_write::Config>, keys::<ClientTls>],
        port_keys: None,
        build: |section| Ok(Arc::new(section.accept(remote_write::RemoteWrite::new(section.get()?, &section.get()?))?)),
    },
    Kind {
        name: "postgres",
        keys: &[keys::<postgres::Config>, keys::<ClientTls>],
        port_keys: None,
        build: |section| Ok(Arc::new(section.accept(postgres::Postgres::new(section.get()?, &section.get()?))?)),
    },
];
