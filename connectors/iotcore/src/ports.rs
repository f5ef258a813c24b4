//! The data points of a port (manual, 9.2.9, 9.2.12 and 9.2.15), and what their values mean.

use fieldtap_api::{DeviceInfo, PortStatus, ProcessData, Sample};
use fieldtap_model::{DeviceId, Port, Timestamp, VendorId, hex};

use crate::reply::{INVALID_DATA, Item};

const MODE: &str = "mode";
const STATUS: &str = "iolinkdevice/status";
const PIN2: &str = "pin2in";
const PDIN: &str = "iolinkdevice/pdin";
pub const PDOUT: &str = "iolinkdevice/pdout";
pub const IDENTITY: [&str; 6] =
    [MODE, STATUS, "iolinkdevice/vendorid", "iolinkdevice/deviceid", "iolinkdevice/productname", "iolinkdevice/serial"];

/// What a notification carries of each port, whatever its mode. None is free text, which would break CSV.
pub const PUSHED: [&str; 6] = [MODE, STATUS, "iolinkdevice/deviceid", PDIN, PDOUT, PIN2];

pub fn path(port: Port, point: &str) -> String {
    format!("/iolinkmaster/port[{port}]/{point}")
}

pub fn mode_path(port: Port) -> String {
    path(port, MODE)
}

/// What is known of a port between two looks at its identity.
pub struct PortView {
    pub port: Port,
    pub status: Option<PortStatus>,
    /// The value that the first of [`Self::fast_points`] had at the last look.
    marker: Option<i64>,
    /// The mode, status and device id at the last look.
    seen: [Option<i64>; 3],
    /// The length of the last data, or the code that came in its place.
    shape: Option<Result<usize, u16>>,
}

impl PortView {
    pub fn new(port: Port) -> Self {
        Self { port, status: None, marker: None, seen: [None; 3], shape: None }
    }

    /// What is read in every poll. The first point shows when the identity needs another look.
    pub fn fast_points(&self) -> &'static [&'static str] {
        match self.status {
            None | Some(PortStatus::Disabled) => &[],
            Some(PortStatus::NoDevice | PortStatus::Fault(_)) => &[STATUS],
            Some(PortStatus::Operating(_)) => &[STATUS, PDIN, PIN2],
            Some(PortStatus::DigitalInput) => &[MODE, PDIN, PIN2],
            Some(PortStatus::DigitalOutput) => &[MODE, PDOUT, PIN2],
        }
    }

    /// Takes the items of [`IDENTITY`], and gives the status if it has changed.
    pub fn identify(&mut self, items: &[Item]) -> Option<PortStatus> {
        let [mode, state, vendor, device, product, serial] = items else { return None };
        let fault = |reason: &str| PortStatus::Fault(reason.to_owned());
        let status = match (mode.number(), state.number(), vendor.number().zip(device.number())) {
            (Some(0), ..) => PortStatus::Disabled,
            (Some(1), ..) => PortStatus::DigitalInput,
            (Some(2), ..) => PortStatus::DigitalOutput,
            (Some(3), Some(0), _) | (Some(3), None, None) => PortStatus::NoDevice,
            (Some(3), Some(1), _) => fault("the device stays in PREOPERATE; check the port's device validation"),
            (Some(3), Some(2) | None, Some((vendor, device))) => {
                self.operating(VendorId(vendor), DeviceId(device), product.name(), serial.name())
            }
            (Some(3), Some(2), None) => fault("the master does not say which device this is"),
            (Some(3), Some(_), _) => fault("the master reports a communication error; check the cable and the device"),
            _ => fault("the master does not say which mode the port is in"),
        };
        let is_digital = matches!(status, PortStatus::DigitalInput | PortStatus::DigitalOutput);
        self.marker = if is_digital { mode.number() } else { state.number() };
        self.seen = [mode, state, device].map(Item::number);
        self.shape = None;
        (self.status.replace(status.clone()).as_ref() != Some(&status)).then_some(status)
    }

    fn operating(
        &self,
        vendor_id: VendorId,
        device_id: DeviceId,
        product: Option<String>,
        serial: Option<String>,
    ) -> PortStatus {
        let mut device = DeviceInfo { vendor_id, device_id, revision: None, product, serial };
        // A connected device may fail to give its name or serial now and then. That makes it no other device.
        if let Some(PortStatus::Operating(known)) = &self.status
            && (known.vendor_id, known.device_id) == (vendor_id, device_id)
        {
            device.product = device.product.or_else(|| known.product.clone());
            device.serial = device.serial.or_else(|| known.serial.clone());
        }
        PortStatus::Operating(device)
    }

    /// Whether the items of [`Self::fast_points`] can stem from the device that was identified.
    pub fn fits(&self, items: &[Item]) -> bool {
        let same_shape = self.shape.zip(items.get(1).and_then(shape)).is_none_or(|(known, now)| known == now);
        items.first().is_none_or(|marker| marker.number() == self.marker) && same_shape
    }

    /// Turns the items of [`PUSHED`] into those of [`Self::fast_points`]. `None` if they stem from another device.
    pub fn pick(&self, pushed: &[Item]) -> Option<Vec<Item>> {
        let item = |point: &&str| pushed.get(PUSHED.iter().position(|known| known == point)?).cloned();
        let items: Vec<Item> = self.fast_points().iter().map(item).collect::<Option<_>>()?;
        (pushed.iter().map(Item::number).take(3).eq(self.seen) && self.fits(&items)).then_some(items)
    }

    pub fn sample(&mut self, time: Timestamp, items: &[Item]) -> Option<Sample> {
        let [_, data, pin2] = items else { return None };
        self.shape = shape(data).or(self.shape);
        let bytes = |text| ProcessData::try_from(hex::decode(text).ok()?.as_slice()).ok();
        let data = match data.text() {
            Some(text) => bytes(text).ok_or(Sample::INVALID),
            None if data.code == INVALID_DATA || data.code == crate::reply::OK => Err(Sample::INVALID),
            None => Err(Sample::UNAVAILABLE),
        };
        Some(Sample { time, data, pin2: pin2.number::<u8>().filter(|level| *level <= 1).map(|level| level == 1) })
    }
}

/// `None` for invalid data, which comes and goes on one and the same device.
fn shape(data: &Item) -> Option<Result<usize, u16>> {
    (data.code != INVALID_DATA).then(|| data.text().map(str::len).ok_or(data.code))
}
