//! Finding a device, and giving it a name and an address.

use std::{net::Ipv4Addr, sync::Arc, time::Duration};

use async_trait::async_trait;
use fieldtap_api::{Address, Connector, Context, LinkError};
use fieldtap_model::{
    Access::Configuration, Command, CommandError, CommandResult, CommandSpec, DeviceKey, Entry, ErrorKind, State,
    Status, Timestamp,
};
use serde::Deserialize;
use serde_json::json;
use tokio::time::{Instant, sleep_until};

use crate::{
    Device,
    device::{check_netmask, ip_address},
    net::{caller::Caller, dcp},
    wire::{
        Place,
        dcp::{Change, Station, check_name},
        record,
        status::OWNED,
    },
};

const SEARCH_INTERVAL: Duration = Duration::from_secs(4);
const OWNER_TIMEOUT: Duration = Duration::from_secs(3);

const COMMANDS: &[CommandSpec] = &[
    CommandSpec::new("flash", Configuration, "PROFINET: makes the device's light flash."),
    CommandSpec::new("set_name", Configuration, "PROFINET: sets the `name` of station, for good unless `temporary`."),
    CommandSpec::new(
        "set_address",
        Configuration,
        "PROFINET: sets the `address`, `netmask` and any `gateway`, for good unless `temporary`.",
    ),
    CommandSpec::new("factory_reset", Configuration, "PROFINET: resets the device, with its name and address."),
];

#[derive(Deserialize)]
#[serde(tag = "command", rename_all = "snake_case", deny_unknown_fields)]
enum Order {
    Flash {},
    FactoryReset {},
    SetName {
        name: String,
        #[serde(default)]
        temporary: bool,
    },
    SetAddress {
        address: Address,
        netmask: Ipv4Addr,
        gateway: Option<Ipv4Addr>,
        #[serde(default)]
        temporary: bool,
    },
}

/// `None` for a command that is not DCP's.
pub fn change(command: &Command) -> Option<Result<Change, CommandError>> {
    COMMANDS.iter().find(|spec| spec.name == command.name)?;
    let checked = |order| match order {
        Order::Flash {} => Ok(Change::Flash),
        Order::FactoryReset {} => Ok(Change::FactoryReset),
        Order::SetName { name, temporary } => check_name(&name).map(|()| Change::Name { name, permanent: !temporary }),
        Order::SetAddress { address, netmask, gateway, temporary } => {
            let address = ip_address(&address).map_err(|_| format!("{address} is not one device's IPv4 address"))?;
            check_netmask(netmask)?;
            // A gateway that is the device itself means none.
            let gateway = gateway.filter(|gateway| !gateway.is_unspecified()).unwrap_or(address);
            if gateway & netmask != address & netmask {
                return Err(format!("the gateway {gateway} is outside the device's network"));
            }
            Ok(Change::Address { address, netmask, gateway, permanent: !temporary })
        }
    };
    let order = serde_json::from_value(json!(command)).map_err(|error| format!("{}: {error}", command.name));
    Some(order.and_then(checked).map_err(CommandError::invalid))
}

/// As far as the device can be reached, and tells.
async fn is_owned(station: &Station) -> bool {
    let Some(address) = station.address else { return false };
    let Ok(caller) = Caller::new(station, address, None, OWNER_TIMEOUT).await else { return false };
    caller.read(Place::DEVICE, record::RELATIONS).await.is_ok_and(|data| record::has_relations(&data))
}

impl Device {
    pub(crate) fn interface(&self) -> Result<&str, CommandError> {
        self.config.interface.as_deref().ok_or_else(|| CommandError::unsupported("this needs `interface` to be set"))
    }

    pub(crate) async fn set(&self, station: &Station, change: Change) -> CommandResult {
        let interface = self.interface()?;
        // A change would throw a PLC off, and not every device refuses it.
        if change != Change::Flash && is_owned(station).await {
            return Err(CommandError::new(ErrorKind::Conflict, OWNED));
        }
        dcp::set(interface, station.mac, change).await.map(|()| json!({}))
    }

    pub(crate) async fn locate(&self) -> Result<Station, LinkError> {
        let ids = self.gsdml().map(|gsdml| (gsdml.vendor_id, gsdml.device_id));
        let Some(interface) = &self.config.interface else {
            let ((vendor_id, device_id), instance) =
                (ids.unwrap_or_default(), self.access_point().map(|it| it.instance));
            let instance = instance.unwrap_or(1);
            return Ok(Station { address: self.address, vendor_id, device_id, instance, ..Station::default() });
        };
        let (mac, name, address) = (self.mac, self.station.clone().filter(|_| self.mac.is_none()), self.address);
        let sought = match (mac, &name, address) {
            (Some(mac), ..) => format!("with the MAC address {mac}"),
            (_, Some(name), _) => format!("named {name:?}"),
            (.., address) => format!("at {}", address.unwrap_or(Ipv4Addr::UNSPECIFIED)),
        };
        let found = dcp::find(interface, name.clone(), move |station| match (mac, &name) {
            (Some(mac), _) => station.mac == mac,
            (_, Some(name)) => station.name.eq_ignore_ascii_case(name),
            _ => station.address == address,
        });
        let absent = || LinkError(format!("no device {sought} answers on {interface}"));
        let station = found.await.map_err(LinkError)?.ok_or_else(absent)?;
        match ids.filter(|ids| *ids != (station.vendor_id, station.device_id)) {
            Some((vendor, device)) => Err(LinkError(format!(
                "the GSDML is for vendor 0x{vendor:04X} and device 0x{device:04X}, and the device {sought} is 0x{:04X} \
                 and 0x{:04X}",
                station.vendor_id, station.device_id
            ))),
            None => Ok(station),
        }
    }

    /// Gives a device without an address the configured one, where that is allowed. An error says what it still lacks.
    async fn prepare(&self, station: &mut Station, allow_writes: bool) -> Result<(), String> {
        if self.is_controller() && station.name.is_empty() {
            return Err("the device has no name of station; send it set_name".to_owned());
        }
        match (station.address, self.address) {
            (Some(has), Some(wanted)) if has != wanted => {
                Err(format!("the device has the address {has}, not {wanted}; change `address`, or send it set_address"))
            }
            (Some(_), _) => Ok(()),
            (None, Some(address)) if self.is_controller() && allow_writes => {
                let change =
                    Change::Address { address, netmask: self.config.netmask, gateway: address, permanent: false };
                self.set(station, change).await.map_err(|error| format!("cannot set the address: {error}"))?;
                station.address = Some(address);
                Ok(())
            }
            (None, _) => Err("the device has no IP address; send it set_address, which needs allow_writes".to_owned()),
        }
    }
}

/// Runs before each connection of the connector within it.
pub struct Commissioning {
    pub device: Arc<Device>,
    pub inner: Arc<dyn Connector>,
}

impl Commissioning {
    async fn await_device(&self, context: &mut Context) -> Result<Station, LinkError> {
        let key = DeviceKey::new(&context.site.name, self.device.own_name());
        loop {
            let mut station = self.device.locate().await?;
            let Err(lack) = self.device.prepare(&mut station, context.site.allow_writes).await else {
                return Ok(station);
            };
            context.sink.submit(&mut vec![Entry::status(Timestamp::now(), &key, Status::new(State::Fault, &lack))]);
            let again = Instant::now() + SEARCH_INTERVAL;
            loop {
                let request = tokio::select! {
                    () = sleep_until(again) => break,
                    Some(request) = context.requests.recv() => request,
                };
                match change(&request.command).filter(|_| request.device == key.device()) {
                    _ if request.reply.is_closed() => {}
                    Some(Ok(change)) => break request.answer(self.device.set(&station, change).await),
                    Some(Err(error)) => request.answer(Err(error)),
                    None => request.answer(Err(CommandError::unavailable(&lack))),
                }
            }
        }
    }
}

#[async_trait]
impl Connector for Commissioning {
    fn commands(&self) -> Vec<CommandSpec> {
        [&self.inner.commands(), COMMANDS].concat()
    }

    async fn run(&self, context: &mut Context) -> Result<(), LinkError> {
        let stop = context.stop.clone();
        let Some(located) = stop.run_until_cancelled(self.await_device(context)).await else { return Ok(()) };
        // Also an error goes to the connector, which knows the devices that it makes unreachable.
        *self.device.located.lock() = Some(located);
        self.inner.run(context).await
    }
}
