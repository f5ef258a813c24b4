//! `fieldtap token`.

use anyhow::Result;

use super::say;
use crate::roles::{Role, TokenHash, new_token};

#[derive(clap::Args)]
pub struct Token {
    /// The client's name
    #[arg(default_value = "client")]
    name: String,
    /// What the client may do
    #[arg(long, default_value = "monitoring")]
    role: Role,
}

impl Token {
    pub fn run(self) -> Result<()> {
        let token = new_token()?;
        eprintln!(
            "The token is shown only now. Give it to the client:\n\n  {token}\n\nAdd this to the config, and reload:\n"
        );
        let (name, hash) = (super::toml_key(&self.name), TokenHash::of(&token).spelled());
        say(format!("[clients.{name}]\ntoken_hash = \"{hash}\"\nrole = \"{}\"", self.role))
    }
}
