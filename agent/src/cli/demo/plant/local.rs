//! The directly wired sensor.

use anyhow::Result;

use super::Plant;

pub async fn add(_plant: &mut Plant) -> Result<()> {
    Ok(())
}
