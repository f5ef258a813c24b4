//! What earlier releases offered and stored. `tests/released` has an archive for each version of the format.

use std::{path::Path, process::Command};

use crate::support::{fieldtap, stdout};

#[test]
#[ignore = "needs mosquitto; tests/run installs it"]
fn every_released_name_is_offered_and_every_released_data_folder_opens_whole() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/released");
    let migrations = std::fs::read_dir(folder.join("../../storage/migrations")).unwrap().count();
    for version in 1..=migrations {
        let mut python = Command::new("python3");
        python.current_dir(&folder).args(["-B", "check.py"]).arg(fieldtap().get_program());
        stdout(python.arg(format!("{version}.zip")));
    }
}
