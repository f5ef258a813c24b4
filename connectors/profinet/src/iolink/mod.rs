//! ifm's AL1301 (its manual, 9.3 and 14.2), as a [`Master`](fieldtap_api::Master).
//!
//! Read `port` first, which turns a port's cyclic data into its status and samples.

pub mod call;
mod events;
mod master;
pub mod port;
mod saved;
mod settings;
mod watch;

use std::{collections::BTreeMap, sync::Arc};

use async_trait::async_trait;
use fieldtap_api::{LinkError, Master, MasterSource, PortMode, Site};
use fieldtap_model::{CommandSpec, Port, snake_case};

use self::saved::Saved;
pub use self::settings::PortConfig;
use crate::{
    Device,
    config::Wrong,
    gsdml::{AccessPoint, Module, Submodule, SubmoduleType},
    session::Session,
};

/// The application process of IO-Link, which is its profile id (14.2.3).
const API: u32 = 0x4E01;
/// Subslot 1 is the master itself, and port 1 follows it (14.2.1).
const MASTER_SUBSLOT: u16 = 1;
const MOST_PORTS: u8 = 16;

type Ports = BTreeMap<Port, PortConfig>;

fn subslot_of(port: Port) -> u16 {
    MASTER_SUBSLOT + u16::from(port.0)
}

fn ports_of(module: &Module) -> Vec<Port> {
    let has = |port: &Port| module.offers.iter().any(|offer| offer.part.api == API && offer.fits(subslot_of(*port)));
    (1..=MOST_PORTS).map(Port).take_while(has).collect()
}

/// The slot whose module has IO-Link ports.
pub fn master_slot(access_point: &AccessPoint) -> Option<u16> {
    let offer = access_point.offers.iter().find(|offer| !ports_of(&offer.part).is_empty())?;
    offer.usual.places().chain(offer.allowed.places()).next()
}

/// The GSDML tells it only by the module's name (14.2.2).
fn mode_of(kind: &SubmoduleType) -> PortMode {
    match snake_case(&kind.names.name).split('_').collect::<Vec<_>>()[..] {
        ["di", ..] | ["digital", "in" | "input", ..] => PortMode::Di,
        ["do", ..] | ["digital", "out" | "output", ..] => PortMode::Do,
        ["disabled" | "deactivated", ..] => PortMode::Disabled,
        _ => PortMode::IoLink,
    }
}

/// What all connections to a master share.
pub struct Rack {
    device: Arc<Device>,
    slot: u16,
    module: Arc<Module>,
    ports: Vec<Port>,
    configured: Ports,
}

impl Rack {
    fn plan(&self, settings: &Ports) -> Result<Vec<Submodule>, Wrong> {
        let wrong = |port: &Port, reason| ("ports", format!("port {port}: {reason}"));
        let mut selection = self.device.selection.clone();
        let subslots = &mut selection.entry(self.slot).or_default().subslots;
        for port in &self.ports {
            let (own, number) = (settings.get(port).cloned().unwrap_or_default(), subslot_of(*port));
            let chosen = &mut subslots.entry(number.to_string()).or_default().module;
            if own.module.is_some() {
                *chosen = own.module;
            } else if own.mode.is_some() || chosen.is_none() {
                let mode = own.mode.unwrap_or(PortMode::IoLink);
                let largest = self.module.largest(number, |kind| mode_of(kind) == mode);
                let missing = || wrong(port, "no module of the GSDML is named for this mode; set `module`".to_owned());
                *chosen = Some(largest.ok_or_else(missing)?.names.id.clone());
            }
        }
        let key = if settings.values().any(|port| port.module.is_some()) { "ports" } else { "slots" };
        let mut plan = self.device.plan(&selection).map_err(|(_, reason)| (key, reason))?;
        for (port, own) in settings {
            let is_its = |it: &&mut Submodule| (it.place.slot, it.place.subslot) == (self.slot, subslot_of(*port));
            if let Some(submodule) = plan.iter_mut().find(is_its) {
                own.apply(submodule, self.device.config.fail_safe_codes).map_err(|reason| wrong(port, reason))?;
            }
        }
        Ok(plan)
    }
}

pub struct Source(Arc<Rack>);

impl Source {
    pub fn new(device: Arc<Device>, configured: Ports) -> Result<Self, Wrong> {
        let found = device.access_point().and_then(|it| Some((it, master_slot(it)?)));
        let (access_point, slot) = found.ok_or(("profile", "the GSDML has no IO-Link ports".to_owned()))?;
        let module =
            access_point.module_in(slot, &device.selection).map_err(|why| ("slots", format!("slot {slot}: {why}")))?;
        let rack = Rack { slot, ports: ports_of(module), module: module.clone(), device, configured };
        if !rack.device.is_controller()
            && let Some((port, _)) = rack.configured.iter().find(|(_, port)| port.changes_the_port())
        {
            return Err((
                "ports",
                format!("port {port}: an observer sets nothing; it takes only vendor_id and device_id"),
            ));
        }
        rack.plan(&rack.configured)?;
        Ok(Self(Arc::new(rack)))
    }
}

#[async_trait]
impl MasterSource for Source {
    async fn connect(&self, site: &Site) -> Result<Arc<dyn Master>, LinkError> {
        let rack = &self.0;
        let saved = Saved::load(&site.state_dir, rack).await?;
        let plan = rack.plan(&saved.current).map_err(|(_, reason)| saved.unusable(&reason))?;
        let session = Session::open(&rack.device, plan).await?;
        Ok(Arc::new(master::Al1301::new(rack.clone(), session, saved)))
    }

    fn services(&self) -> &'static [CommandSpec] {
        &master::SERVICES
    }
}
