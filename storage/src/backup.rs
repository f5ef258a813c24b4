//! A copy of a data folder, made while its agent runs or not.

use std::{fs, io, path::Path};

use sqlx::Connection;

use crate::{Error, Result, database, salvage};

/// Writes a folder that can serve as `data_dir`. Its database is as it was at one moment.
pub async fn backup(dir: &Path, target: &Path, with_images: bool) -> Result<()> {
    let unusable = |error| Error::Folder(target.to_owned(), error);
    let mut connection = database::reader(dir).await?;
    if target.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(unusable(io::Error::other("it is not empty")));
    }
    let own = fs::canonicalize(dir).map_err(|error| Error::Folder(dir.to_owned(), error))?;
    fs::create_dir_all(target).map_err(unusable)?;
    // SQLite would read a relative name that starts with `file:` as a URI.
    let folder = fs::canonicalize(target).map_err(unusable)?;
    if folder.starts_with(&own) {
        return Err(unusable(io::Error::other("it lies within the data folder")));
    }
    let unfinished = folder.join("unfinished");
    sqlx::query("VACUUM INTO ?").bind(unfinished.to_string_lossy()).execute(&mut connection).await?;
    connection.close().await?;
    for entry in own.read_dir().map_err(unusable)?.flatten() {
        let is_data = ![salvage::SET_ASIDE, salvage::UNFINISHED].iter().any(|name| entry.file_name() == *name);
        if entry.path().is_dir() && is_data && (with_images || entry.file_name() != "images") {
            copy(&entry.path(), &folder.join(entry.file_name())).map_err(unusable)?;
        }
    }
    // The database gets its name last, so that a backup which was cut short does not pass for one.
    fs::File::open(&unfinished).and_then(|file| file.sync_all()).map_err(unusable)?;
    fs::rename(unfinished, folder.join(database::FILE)).map_err(unusable)?;
    fs::File::open(folder).and_then(|folder| folder.sync_all()).map_err(unusable)
}

fn copy(from: &Path, to: &Path) -> io::Result<()> {
    let copied = if from.symlink_metadata().is_ok_and(|file| file.is_dir()) {
        fs::create_dir_all(to)?;
        from.read_dir().and_then(|entries| {
            entries.flatten().try_for_each(|entry| copy(&entry.path(), &to.join(entry.file_name())))
        })
    } else {
        fs::copy(from, to).and_then(|_| fs::File::open(to)?.sync_all())
    };
    // The agent deletes old images meanwhile.
    copied.or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
