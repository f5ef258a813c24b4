//! Data storage and firmware, which travel in segments of Base64 (manual, 9.2.10 and 9.2.20).

use base64::prelude::{BASE64_STANDARD, Engine};
use fieldtap_api::MasterResult;
use fieldtap_model::CommandError;
use serde_json::json;

use crate::client::Client;

/// IO-Link allows 2 KiB of data storage, to which a master adds a little.
const LONGEST_DOWNLOAD: usize = 64 << 10;

async fn size(client: &Client, blob: &str, point: &str) -> MasterResult<usize> {
    let size = client.get(&format!("{blob}/{point}")).await?.number();
    size.ok_or_else(|| CommandError::unavailable(format!("the master gives no number for {blob}/{point}")))
}

pub async fn download(client: &Client, blob: &str) -> MasterResult<Vec<u8>> {
    let (total, segment) = (size(client, blob, "size").await?, size(client, blob, "chunksize").await?);
    let unusable = || CommandError::unavailable("the segments do not add up to the data storage's size; try again");
    let mut data = Vec::new();
    while data.len() < total {
        let request = json!({"pos": data.len(), "length": segment.min(total - data.len())});
        let reply = client.query(&format!("{blob}/getblobdata"), &request, client.timeout).await;
        let reply = reply.map_err(|failure| client.command_error(failure))?;
        let bytes = reply["data"].as_str().and_then(|text| BASE64_STANDARD.decode(text).ok());
        data.extend(bytes.filter(|bytes| !bytes.is_empty() && total <= LONGEST_DOWNLOAD).ok_or_else(unusable)?);
    }
    if data.len() == total { Ok(data) } else { Err(unusable()) }
}

/// The bytes to send at a time, if the data fits at all.
pub async fn segment_for(client: &Client, blob: &str, data: &[u8]) -> MasterResult<usize> {
    if let Some(most) = size(client, blob, "maxsize").await.ok().filter(|most| data.len() > *most) {
        return Err(CommandError::invalid(format!("it has {} bytes, and the master takes {most}", data.len())));
    }
    // The manual counts a segment once in bytes and once in characters of Base64. This keeps to both.
    Ok((size(client, blob, "chunksize").await? / 4).max(1) * 3)
}

/// `sent` is told the number of bytes so far.
pub async fn upload(
    client: &Client,
    blob: &str,
    data: &[u8],
    segment: usize,
    mut sent: impl FnMut(usize),
) -> MasterResult<()> {
    // The master erases and writes its flash meanwhile.
    let timeout = client.timeout * 3;
    client.change(&format!("{blob}/start_stream_set"), &json!({"size": data.len()}), timeout).await?;
    for (number, part) in data.chunks(segment).enumerate() {
        client.change(&format!("{blob}/stream_set"), &json!({"value": BASE64_STANDARD.encode(part)}), timeout).await?;
        sent(number * segment + part.len());
    }
    Ok(())
}
