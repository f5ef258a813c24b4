//! The answer to ListIdentity.

use serde::Serialize;

use super::{Reader, items};

/// Not 310, which is its number for IO-Link and PROFINET.
const IFM: u16 = 322;
const OWNED: u16 = 1;

/// What a device says about itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Identity {
    /// The number that ODVA gave to the vendor.
    pub vendor_id: u16,
    pub device_type: u16,
    pub product_code: u16,
    pub revision: String,
    /// In hex.
    pub serial: String,
    pub product: String,
    /// A scanner owns its outputs.
    pub owned: bool,
}

impl Identity {
    pub(crate) fn parse(payload: &[u8]) -> Option<Self> {
        let mut reader = Reader(items::find(payload, items::IDENTITY)?);
        // The protocol's version, and an address that may be 0.0.0.0.
        reader.bytes(18)?;
        let (vendor_id, device_type, product_code) = (reader.u16()?, reader.u16()?, reader.u16()?);
        let ([major, minor], status, serial, length) = (reader.array()?, reader.u16()?, reader.u32()?, reader.u8()?);
        let name: String = reader.bytes(length.into())?.iter().copied().map(char::from).collect();
        Some(Self {
            vendor_id,
            device_type,
            product_code,
            revision: format!("{major}.{minor}"),
            serial: format!("{serial:08X}"),
            product: name.trim_end_matches(['\0', ' ']).to_owned(),
            owned: status & OWNED != 0,
        })
    }

    /// No product code of the sensors is published, so all but ifm's IO-Link masters count.
    pub(crate) fn is_vision_sensor(&self) -> bool {
        self.vendor_id == IFM && !self.product.contains("AL1") && !self.product.contains("IO-Link")
    }

    /// It leaves `vendor_id` and `device_id` out, which are IO-Link's numbers.
    pub(crate) fn to_model(&self) -> fieldtap_model::Identity {
        let vendor =
            if self.vendor_id == IFM { "ifm electronic".to_owned() } else { format!("CIP vendor {}", self.vendor_id) };
        fieldtap_model::Identity {
            vendor: Some(vendor),
            product: Some(self.product.clone()),
            serial: Some(self.serial.clone()),
            firmware: Some(self.revision.clone()),
            ..Default::default()
        }
    }
}
