//! The drivers that need no knowledge of a particular device.

use fieldtap_api::{Action, Driver, DriverFactory, DriverIo, DriverSetup, Sample};
use fieldtap_iodd::{Direction, Plan};
use fieldtap_model::{SignalMeta, Value, ValueType, hex};

/// Decodes the inputs as the device's IODD describes them.
pub struct IoddDriver;

impl DriverFactory for IoddDriver {
    fn name(&self) -> &'static str {
        "iodd"
    }

    fn claims(&self, _: &DriverSetup) -> bool {
        true
    }

    fn start(&self, setup: &DriverSetup, io: &mut DriverIo) -> Result<Box<dyn Driver>, String> {
        let Some(iodd) = &setup.iodd else {
            let (vendor, device) = (setup.device.vendor_id, setup.device.device_id);
            return Err(format!(
                "there is no usable IODD for vendor {vendor} and device {device}; put it into a folder of agent.iodd_dirs"
            ));
        };
        let plan = iodd.process_data(Direction::In, &setup.settings).map_err(|error| error.to_string())?;
        let signals = plan.as_ref().map(|plan| plan.signals().to_vec()).unwrap_or_default();
        io.push(Action::Describe { signals, notes: Vec::new() });
        Ok(Box::new(Decoder { plan, padded: setup.padded }))
    }
}

struct Decoder {
    /// `None` for a device that has only outputs.
    plan: Option<Plan>,
    padded: bool,
}

impl Decoder {
    fn decode(&self, sample: &Sample) -> Result<Vec<Value>, String> {
        let Some(plan) = &self.plan else { return Ok(Vec::new()) };
        let data = match &sample.data {
            Err(quality) => return Ok(vec![Value::missing(quality); plan.signals().len()]),
            Ok(slot) if self.padded => slot.get(..plan.length()).ok_or_else(|| {
                let (has, needs) = (slot.len(), plan.length());
                format!(
                    "the master passes on {has} bytes, the device has {needs}; raise the master's process data length"
                )
            })?,
            Ok(data) => data,
        };
        // One more than the signals leaves room for pin 2.
        let mut values = Vec::with_capacity(plan.signals().len() + 1);
        plan.decode(data, &mut values).map_err(|error| error.to_string())?;
        Ok(values)
    }
}

impl Driver for Decoder {
    fn on_sample(&mut self, sample: &Sample, io: &mut DriverIo) {
        io.push(self.decode(sample).map_or_else(Action::Fault, |values| Action::Reading(sample.time, values)));
    }
}

/// Gives the inputs as `pdin`, in hex.
pub struct RawDriver;

impl DriverFactory for RawDriver {
    fn name(&self) -> &'static str {
        "raw"
    }

    fn claims(&self, _: &DriverSetup) -> bool {
        false
    }

    fn start(&self, _: &DriverSetup, io: &mut DriverIo) -> Result<Box<dyn Driver>, String> {
        Ok(raw(io))
    }
}

pub fn raw(io: &mut DriverIo) -> Box<dyn Driver> {
    single("pdin", SignalMeta::new("Process data in", ValueType::Text, None), |data| Value::Text(hex::encode(data)), io)
}

/// The level of pin 4 on a port in DI or DO mode.
pub fn digital(io: &mut DriverIo) -> Box<dyn Driver> {
    let level = |data: &[u8]| match data {
        [level @ (0 | 1)] => Value::Bool(*level == 1),
        _ => Value::missing(Sample::INVALID),
    };
    single("pin4", SignalMeta::new("Pin 4", ValueType::Boolean, None), level, io)
}

fn single(name: &str, meta: SignalMeta, value: fn(&[u8]) -> Value, io: &mut DriverIo) -> Box<dyn Driver> {
    io.push(Action::Describe { signals: vec![(name.to_owned(), meta)], notes: Vec::new() });
    Box::new(Single(value))
}

struct Single(fn(&[u8]) -> Value);

impl Driver for Single {
    fn on_sample(&mut self, sample: &Sample, io: &mut DriverIo) {
        let value = sample.data.as_ref().map_or_else(|quality| Value::missing(quality), |data| self.0(data));
        io.push(Action::Reading(sample.time, vec![value]));
    }
}
