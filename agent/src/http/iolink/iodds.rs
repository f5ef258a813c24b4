//! `/iodds`. Uploads go into a folder of their own, and nothing outside it is ever removed.

use std::path::PathBuf;

use fieldtap_iodd::{Listing, Revision};
use fieldtap_model::{Command, DeviceId, DeviceKey, VendorId};
use serde_json::{Value as Json, json};
use tokio::task::spawn_blocking;

use super::{
    call::Call,
    error::{Code, Result},
    plant::{CHANGING, replace_file},
};

const MAX_UPLOAD: usize = 16 << 20;
const UPLOADS: &str = "uploaded";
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

fn uploaded_file(call: &Call, (vendor, device, revision): Identity) -> Result<PathBuf> {
    let folder = call.agent.config().iodd_folders().into_iter().next();
    let folder = folder.ok_or_else(|| Code::NotSupported.because("agent.iodd_dirs names no folder"))?;
    Ok(folder.join(UPLOADS).join(format!("{vendor}-{device}-IODD{}.xml", spelled(revision))))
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

pub async fn upload(call: &Call) -> Result<Json> {
    let store = async {
        let xml = call.bytes(MAX_UPLOAD, Code::IoddTooLarge).await?;
        if xml.starts_with(b"PK") {
            return Err(Code::IoddInvalid.because("this is a ZIP archive; send the XML file in it"));
        }
        let _alone = CHANGING.lock().await;
        let bytes = xml.clone();
        let read = spawn_blocking(move || fieldtap_iodd::read_bytes("upload.xml", &bytes).pop()).await.ok().flatten();
        let iodd = read.ok_or_else(|| Code::IoddInvalid.because("it describes no device; is it a language file?"))?;
        let iodd = iodd.map_err(|error| Code::IoddInvalid.because(error))?;
        replace_file(&uploaded_file(call, (iodd.vendor_id, iodd.device_id, iodd.revision))?, &xml).await?;
        call.agent.iodds.rescan(call.agent.config().iodd_folders()).await;
        Ok(())
    };
    call.change(&library_key(), Command::new("upload_iodd", json!({})), store).await
}

pub async fn delete(call: &Call) -> Result<Json> {
    let identity = identity(call)?;
    let remove = async {
        let is_known = |iodd: &Listing| (iodd.vendor_id, iodd.device_id, iodd.revision) == identity;
        match tokio::fs::remove_file(uploaded_file(call, identity)?).await {
            Ok(()) => call.agent.iodds.rescan(call.agent.config().iodd_folders()).await,
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => return Err(Code::Internal.because(error)),
            Err(_) if call.agent.iodds.library().listings().iter().any(is_known) => {
                return Err(Code::NotSupported.because("this IODD was not uploaded; remove it from agent.iodd_dirs"));
            }
            Err(_) => return Err(missing()),
        }
        Ok(())
    };
    let args = json!({"vendor_id": identity.0, "device_id": identity.1, "revision": spelled(identity.2)});
    call.change(&library_key(), Command::new("delete_iodd", args), remove).await
}
