//! The small files in the data folder.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

/// Writes a file that only the agent's user can read, and its folders. A power cut leaves the old file or the new one.
pub async fn replace_file(path: PathBuf, content: Vec<u8>) -> io::Result<()> {
    tokio::task::spawn_blocking(move || replace(&path, &content)).await?
}

fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let folder = path.parent().ok_or(io::ErrorKind::IsADirectory)?;
    let missing = folder.ancestors().take_while(|folder| !folder.exists()).count();
    fs::create_dir_all(folder)?;
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    draft.write_all(content)?;
    draft.as_file().sync_all()?;
    draft.persist(&path)?;
    // A new name is on the disk only once the folder that holds it is.
    folder.ancestors().take(missing + 1).try_for_each(|folder| File::open(folder)?.sync_all())
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[tokio::test]
    async fn a_file_is_replaced_whole_and_private_and_no_draft_is_left() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("new/folder/file");
        for content in ["the longer first", "second"] {
            replace_file(path.clone(), content.into()).await.unwrap();
            assert_eq!(fs::read_to_string(&path).unwrap(), content);
        }
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o077, 0);
        let folder = path.parent().unwrap();
        assert!(replace_file(folder.to_owned(), "no file can take a folder's place".into()).await.is_err());
        assert_eq!([folder, folder.parent().unwrap()].map(|folder| fs::read_dir(folder).unwrap().count()), [1, 1]);
    }
}
