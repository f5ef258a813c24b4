//! `/iodds`. Only uploads are ever removed, and never a file in the user's folders.

use fieldtap_iodd::{Listing, Revision};
use fieldtap_model::{Access, Command, DeviceId, DeviceKey, VendorId};
use serde_json::{Value as Json, json};
use tokio::{fs, task::spawn_blocking};

use super::{
    call::Call,
    error::{Code, Result},
    plant::CHANGING,
};
use crate::iodds::{AddError, add};

const MAX_UPLOAD: usize = 16 << 20;
pub const REVISIONS: [(&str, Revision); 2] = [("1.0", Revision::V1_0), ("1.1", Revision::V1_1)];

type Identity = (VendorId, DeviceId, Revision);

fn spelled(revision: Revision) -> &'static str {
    REVISIONS[usize::from(revision == Revision::V1_1)].0
}

fn filter(call: &Call) -> Result<(Option<VendorId>, Option<DeviceId>, Option<Revision>)> {
    let (vendor, device) = (call.query("vendorId")?.map(VendorId), call.query("deviceId")?.map(DeviceId));
    Ok((vendor, device, call.choice("revision", &REVISIONS)?))
}

fn identity(call: &Call) -> Result<Identity> {
    match filter(call)? {
        (Some(vendor), Some(device), Some(revision)) => Ok((vendor, device, revision)),
        _ => Err(Code::QueryValue.because("vendorId, deviceId and revision are all needed")),
    }
}

/// Removes the uploads that describe this device alone, except one with this content. Gives whether there were any.
async fn remove_uploads(call: &Call, (vendor, device, revision): Identity, except: &[u8]) -> Result<bool> {
    let (config, mut files) = (call.agent.config(), call.agent.iodds.library().files_of(vendor, device, revision));
    files.retain(|file| file.starts_with(config.uploaded_iodds()));
    for file in &files {
        if fs::read(file).await.is_ok_and(|content| content != except) {
            fs::remove_file(file).await.map_err(|error| Code::Internal.because(error))?;
        }
    }
    call.agent.iodds.rescan(config.iodd_folders()).await;
    Ok(!files.is_empty())
}

fn missing() -> super::error::Error {
    Code::NoIodd.because("no IODD has these ids and this revision")
}

fn library_key() -> DeviceKey {
    DeviceKey::new(DeviceKey::AGENT, "iodds")
}

pub fn list(call: &Call) -> Result<Json> {
    let (vendor, device, revision) = filter(call)?;
    let fits = |iodd: &Listing| {
        vendor.is_none_or(|id| id == iodd.vendor_id)
            && device.is_none_or(|id| id == iodd.device_id)
            && revision.is_none_or(|revision| revision == iodd.revision)
    };
    let row = |iodd: Listing| {
        json!({
            "vendorId": iodd.vendor_id,
            "deviceId": iodd.device_id,
            "version": iodd.version,
            "releaseDate": iodd.release_date,
            "ioLinkRevision": spelled(iodd.revision),
        })
    };
    Ok(call.agent.iodds.library().listings().into_iter().filter(fits).map(row).collect())
}

pub async fn download(call: &Call) -> Result<Vec<u8>> {
    let ((vendor, device, revision), library) = (identity(call)?, call.agent.iodds.library());
    spawn_blocking(move || library.xml(vendor, device, revision)).await.ok().flatten().ok_or_else(missing)
}

/// The standard keeps one version of each, so an upload replaces an earlier one.
pub async fn upload(call: &Call) -> Result<Json> {
    let store = async {
        let file = call.bytes(MAX_UPLOAD, Code::IoddTooLarge).await?;
        let _alone = CHANGING.lock().await;
        let added = add(&call.agent, file.to_vec(), |_| true).await.map_err(|error| match error {
            AddError::Unusable(_) => Code::IoddInvalid.because(error),
            AddError::Disk(_) => Code::IoddTooLarge.because(error),
        })?;
        for iodd in added {
            remove_uploads(call, (iodd.vendor_id, iodd.device_id, iodd.revision), &file).await?;
        }
        Ok(())
    };
    call.change(Access::Parameter, &library_key(), Command::new("upload_iodd", json!({})), store).await
}

pub async fn delete(call: &Call) -> Result<Json> {
    let identity = identity(call)?;
    let remove = async {
        let _alone = CHANGING.lock().await;
        let is_it = |iodd: &Listing| (iodd.vendor_id, iodd.device_id, iodd.revision) == identity;
        match remove_uploads(call, identity, &[]).await? {
            true => Ok(()),
            false if call.agent.iodds.library().listings().iter().any(is_it) => {
                Err(Code::NotSupported.because("this IODD was not uploaded by itself; remove its file by hand"))
            }
            false => Err(missing()),
        }
    };
    let args = json!({"vendor_id": identity.0, "device_id": identity.1, "revision": spelled(identity.2)});
    call.change(Access::Parameter, &library_key(), Command::new("delete_iodd", args), remove).await
}
