//! PROFINET: an observer and a controller.

use super::Build;
use crate::config::Kind;

pub const KINDS: &[Kind<Build>] = &[];
