//! What the registers say about one port, and the names of its device, which only the device knows.

use std::sync::Arc;

use fieldtap_api::{DeviceInfo, PortMode, PortStatus, Sample, Update};
use fieldtap_model::{DeviceId, Port, VendorId};
use tokio::{
    task::JoinSet,
    time::{Instant, timeout_at},
};

use crate::{
    acyclic::Request,
    master::Connection,
    registers::{self, Diagnosis, Input, Layout},
};

const PRODUCT_NAME: u16 = 18;
const SERIAL_NUMBER: u16 = 21;
const HELD_LIMIT: usize = 4096;

/// An operating device has no names yet.
pub fn status(mode: Option<PortMode>, diagnosis: &Diagnosis, input: &Input, layout: Layout) -> PortStatus {
    let fault = |reason: &str| PortStatus::Fault(reason.to_owned());
    let Diagnosis { vendor_id, device_id, .. } = *diagnosis;
    match mode {
        None => fault("the master does not say which mode the port is in"),
        Some(PortMode::Disabled) => PortStatus::Disabled,
        Some(_) if input.short_circuit => fault("the port has a short circuit or an overload; check its cable"),
        Some(PortMode::Di) => PortStatus::DigitalInput,
        Some(PortMode::Do) => PortStatus::DigitalOutput,
        _ if diagnosis.wrong_device => fault("this is not the device that the port expects; check its validation"),
        _ if !input.connected || (vendor_id, device_id) == (VendorId(0), DeviceId(0)) => PortStatus::NoDevice,
        _ if diagnosis.input_too_long => PortStatus::Fault(format!(
            "the master passes on {} bytes, which is too short for the device; raise the master's process data length",
            layout.length
        )),
        _ => PortStatus::Operating(DeviceInfo { vendor_id, device_id, revision: None, product: None, serial: None }),
    }
}

/// Holds a new device's status and samples back while its names are read, so that the other ports need not wait.
pub struct PortView {
    pub port: Port,
    status: Option<PortStatus>,
    naming: JoinSet<DeviceInfo>,
    held: Vec<Sample>,
}

impl PortView {
    pub fn new(port: Port) -> Self {
        Self { port, status: None, naming: JoinSet::new(), held: Vec::new() }
    }

    pub fn set_status(&mut self, status: PortStatus, connection: &Arc<Connection>, updates: &mut Vec<Update>) {
        if self.status.as_ref() == Some(&status) {
            return;
        }
        (self.naming, self.held) = Default::default();
        let last = self.status.replace(status.clone());
        match status {
            PortStatus::Operating(device) if connection.channel.enabled => {
                self.naming.spawn(named(connection.clone(), self.port, device));
                updates.extend(last.map(|_| Update::Status(self.port, PortStatus::NoDevice)));
            }
            status => updates.push(Update::Status(self.port, status)),
        }
    }

    pub fn sample(&mut self, sample: Sample, updates: &mut Vec<Update>) {
        if self.naming.is_empty() {
            updates.push(Update::Sample(self.port, sample));
        } else if self.held.len() < HELD_LIMIT {
            self.held.push(sample);
        }
    }

    /// Whether the port's status is still held back.
    pub fn is_naming(&self) -> bool {
        !self.naming.is_empty()
    }

    pub async fn await_names(&mut self, deadline: Instant, updates: &mut Vec<Update>) {
        if let Ok(Some(Ok(device))) = timeout_at(deadline, self.naming.join_next()).await {
            updates.push(Update::Status(self.port, PortStatus::Operating(device)));
            updates.extend(std::mem::take(&mut self.held).into_iter().map(|sample| Update::Sample(self.port, sample)));
        }
    }
}

async fn named(connection: Arc<Connection>, port: Port, device: DeviceInfo) -> DeviceInfo {
    let name =
        async |index| registers::text(&connection.command(Request::Read { port, index, subindex: 0 }).await.ok()?);
    DeviceInfo { product: name(PRODUCT_NAME).await, serial: name(SERIAL_NUMBER).await, ..device }
}
