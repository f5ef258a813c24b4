//! Remote write and PostgreSQL.

use super::Build;
use crate::config::Kind;

pub const KINDS: &[Kind<Build>] = &[];
