//! The camera and the tag reader.

use anyhow::Result;

use super::Plant;

pub async fn add(_plant: &mut Plant) -> Result<()> {
    Ok(())
}
