//! `fieldtap backup`.

use std::path::PathBuf;

use anyhow::Result;

use super::{DataDir, say};

#[derive(clap::Args)]
pub struct Backup {
    /// A new or empty folder. To restore, stop the agent and put it in the place of the data folder
    #[arg(value_name = "DIR")]
    target: PathBuf,
    /// Leaves out the images of vision sensors
    #[arg(long)]
    no_images: bool,
    #[command(flatten)]
    data: DataDir,
}

impl Backup {
    pub async fn run(self) -> Result<()> {
        fieldtap_storage::backup(&self.data.path()?, &self.target, !self.no_images).await?;
        say(format!("The backup is in {}.", self.target.display()))
    }
}
