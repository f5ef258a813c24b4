//! A configured device: its checked settings, and what outlasts a connection to it.

use std::{collections::BTreeMap, net::Ipv4Addr, sync::Arc, time::Duration};

use fieldtap_api::{Connector, LinkError, MasterSource};
use fieldtap_model::{DeviceKey, Port};
use fieldtap_vision::{ByteOrder, fieldbus};
use parking_lot::Mutex;

use crate::{
    Config, PortConfig, Profile,
    commissioning::Commissioning,
    config::{Mode, Wrong},
    generic::Generic,
    gsdml::{AccessPoint, Gsdml, Selection, Submodule},
    iolink,
    session::Pending,
    vision::Vision,
    wire::{
        connect::Timing,
        dcp::{self, Station},
        ethernet::Mac,
    },
};

const IFM: u16 = 0x0136;
/// The device ids of the O2I5 and O2D5 (their manual, 5.1).
const VISION_SENSORS: [u16; 2] = [0x02D5, 0x02D6];
const SHORTEST_POLL: Duration = Duration::from_millis(5);

/// A device on PROFINET, from which its connector is built.
pub struct Device {
    pub(crate) config: Config,
    pub(crate) profile: Profile,
    /// With the place of the access point in it.
    description: Option<(Gsdml, usize)>,
    pub(crate) selection: Selection,
    pub(crate) timing: Timing,
    pub(crate) interval: Duration,
    pub(crate) station: Option<String>,
    pub(crate) mac: Option<Mac>,
    pub(crate) address: Option<Ipv4Addr>,
    /// What the search before this connection has found.
    pub(crate) located: Mutex<Option<Result<Station, LinkError>>>,
    pub(crate) pending: Mutex<Pending>,
}

pub fn ip_address(address: &fieldtap_api::Address) -> Result<Ipv4Addr, String> {
    let parsed = address.host.parse::<Ipv4Addr>().ok().filter(|_| address.port.is_none());
    let is_usable = |ip: &Ipv4Addr| !(ip.is_unspecified() || ip.is_multicast() || ip.is_broadcast());
    let wrong = || "it must be one device's IPv4 address without a port; a name goes into `station`".to_owned();
    parsed.filter(is_usable).ok_or_else(wrong)
}

pub fn check_netmask(netmask: Ipv4Addr) -> Result<(), String> {
    match netmask.to_bits() {
        bits if bits.leading_ones() + bits.trailing_zeros() == 32 && bits != 0 => Ok(()),
        _ => Err(format!("{netmask} is no netmask; write it as \"255.255.255.0\"")),
    }
}

impl Device {
    /// Reads the GSDML. An error gives the key that is wrong, and why.
    pub fn new(config: Config) -> Result<Arc<Self>, Wrong> {
        let gsdml = config.gsdml.as_deref().map(Gsdml::from_file).transpose().map_err(|reason| ("gsdml", reason))?;
        let chosen = gsdml.as_ref().map(|gsdml| gsdml.access_point(config.access_point.as_deref()));
        let description = gsdml.zip(chosen.transpose().map_err(|reason| ("access_point", reason))?);
        let access_point = description.as_ref().map(|(gsdml, place)| &gsdml.access_points[*place]);
        let profile = config.profile.unwrap_or(match description.as_ref().filter(|(it, _)| it.vendor_id == IFM) {
            Some((gsdml, _)) if VISION_SENSORS.contains(&gsdml.device_id) => Profile::Vision,
            Some(_) if access_point.is_some_and(|it| iolink::master_slot(it).is_some()) => Profile::IoLink,
            _ => Profile::Generic,
        });
        let usual = Duration::from_millis(if profile == Profile::Vision { 20 } else { 1000 });
        // Engineering tools show names with capitals, and send them without.
        let station = config.station.as_ref().map(|name| name.trim().to_lowercase());
        station.as_deref().map(dcp::check_name).transpose().map_err(|reason| ("station", reason))?;
        check_netmask(config.netmask).map_err(|reason| ("netmask", reason))?;
        let device = Self {
            profile,
            selection: config.selection()?,
            timing: config.timing(access_point)?,
            interval: config.interval.map_or(usual, |span| span.0),
            station,
            mac: config.mac.as_deref().map(str::parse).transpose().map_err(|reason| ("mac", reason))?,
            address: config.address.as_ref().map(ip_address).transpose().map_err(|reason| ("address", reason))?,
            located: Mutex::default(),
            pending: Mutex::default(),
            description,
            config,
        };
        device.check().map_err(|(key, reason)| (key, reason.to_owned()))?;
        Ok(Arc::new(device))
    }

    fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let (is_named, has_gsdml) = (self.station.is_some() || self.mac.is_some(), self.description.is_some());
        if !is_named && self.address.is_none() {
            Err(("station", "set it, or `mac` or `address`; `fieldtap discover --interface NAME` lists the devices"))
        } else if !has_gsdml && (self.is_controller() || self.profile == Profile::IoLink || !self.selection.is_empty())
        {
            Err(("gsdml", "it must be set, since the modules' ident numbers and parameters come from it"))
        } else if self.config.interface.is_none() && (self.is_controller() || is_named || !has_gsdml) {
            Err(("interface", "it must be set, except for an observer that has only `address` and `gsdml`"))
        } else if self.interval < SHORTEST_POLL && !self.is_controller() {
            Err(("interval", "it must be at least 5 ms"))
        } else {
            Ok(())
        }
    }

    pub fn profile(&self) -> Profile {
        self.profile
    }

    /// For [`Profile::IoLink`]. The connector that is made of it must pass through [`Self::around`].
    pub fn master(self: &Arc<Self>, ports: BTreeMap<Port, PortConfig>) -> Result<Box<dyn MasterSource>, Wrong> {
        Ok(Box::new(iolink::Source::new(self.clone(), ports)?))
    }

    /// For the other profiles.
    pub fn sensor(self: &Arc<Self>, vision: &fieldbus::Config) -> Result<Arc<dyn Connector>, Wrong> {
        Ok(self.around(match self.profile {
            Profile::Vision => Arc::new(Vision::new(self.clone(), fieldbus::Sensor::new(vision, ByteOrder::Big)?)?),
            _ => Arc::new(Generic::new(self.clone())?),
        }))
    }

    /// Makes a connector look for the device first, and take DCP's commands while the device lacks a name or address.
    pub fn around(self: &Arc<Self>, inner: Arc<dyn Connector>) -> Arc<dyn Connector> {
        Arc::new(Commissioning { device: self.clone(), inner })
    }

    /// The name under which the agent shows it.
    pub(crate) fn own_name(&self) -> &'static str {
        if self.profile == Profile::IoLink { DeviceKey::MASTER } else { fieldbus::DEVICE }
    }

    pub(crate) fn is_controller(&self) -> bool {
        self.config.mode == Mode::Controller
    }

    pub(crate) fn gsdml(&self) -> Option<&Gsdml> {
        self.description.as_ref().map(|(gsdml, _)| gsdml)
    }

    pub(crate) fn access_point(&self) -> Option<&AccessPoint> {
        self.description.as_ref().map(|(gsdml, place)| &gsdml.access_points[*place])
    }

    /// Without a GSDML it is empty.
    pub(crate) fn plan(&self, selection: &Selection) -> Result<Vec<Submodule>, Wrong> {
        self.access_point().map_or(Ok(Vec::new()), |it| it.plan(selection)).map_err(|reason| ("slots", reason))
    }
}
