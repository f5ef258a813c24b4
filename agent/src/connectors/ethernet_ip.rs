//! EtherNet/IP: an observer and a scanner.

use super::Build;
use crate::config::Kind;

pub const KINDS: &[Kind<Build>] = &[];
