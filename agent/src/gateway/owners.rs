//! One owner of a port's outputs at a time, and one of its configuration (guideline, Table 3).

use std::collections::HashMap;

use fieldtap_model::{Access, CommandError, DeviceKey, ErrorKind};
use serde_json::{Value as Json, json};
use tokio::time::Instant;

use crate::roles::Caller;

struct Owner {
    caller: Caller,
    until: Instant,
    /// The owner asked that its outputs end with its ownership.
    leased: bool,
    /// Commands of the owner that have no answer yet.
    pending: u32,
}

impl Owner {
    fn holds(&self, now: Instant) -> bool {
        self.pending > 0 || self.leased || now < self.until
    }
}

/// A right to send one command, which must be settled.
pub struct Claim(Option<(DeviceKey, Access)>);

/// What a command means for its sender's ownership.
pub enum Term {
    /// It was not carried out.
    Unchanged,
    Released,
    /// With whether it is a lease.
    Until(Instant, bool),
}

#[derive(Default)]
pub struct Owners(HashMap<(DeviceKey, Access), Owner>);

impl Owners {
    pub fn claim(
        &mut self,
        device: &DeviceKey,
        access: Access,
        caller: &Caller,
        now: Instant,
    ) -> Result<Claim, CommandError> {
        let key = (device.clone(), access);
        self.0.retain(|_, owner| owner.holds(now));
        // The gateway tidies up after an owner without becoming one. The port's queue keeps the next owner behind it.
        if caller.interface == "agent" && !self.0.contains_key(&key) {
            return Ok(Claim(None));
        }
        let owner = self.0.entry(key.clone()).or_insert(Owner {
            caller: caller.clone(),
            until: now,
            leased: false,
            pending: 0,
        });
        if owner.caller.name != caller.name {
            let (what, release) =
                if access == Access::Output { ("outputs", "output") } else { ("configuration", "configuration") };
            let (name, seconds) = (&owner.caller.name, owner.until.saturating_duration_since(now).as_secs() + 1);
            let message = format!(
                "{name:?} owns the {what} of {device} for {seconds} s more, or until it sends release_{release}"
            );
            return Err(CommandError::new(ErrorKind::Conflict, message));
        }
        owner.pending += 1;
        Ok(Claim(Some(key)))
    }

    pub fn settle(&mut self, claim: Claim, term: Term) {
        let Some(owner) = claim.0.and_then(|key| self.0.get_mut(&key)) else { return };
        owner.pending -= 1;
        match term {
            Term::Unchanged => {}
            Term::Released => (owner.until, owner.leased) = (Instant::now(), false),
            Term::Until(until, leased) => (owner.until, owner.leased) = (until, leased),
        }
    }

    /// Removes the owners that have gone, and gives the devices whose outputs they leave behind.
    pub fn take_gone(&mut self, now: Instant, may_own: impl Fn(&Caller, Access) -> bool) -> Vec<DeviceKey> {
        self.0.retain(|_, owner| owner.holds(now));
        let gone = self.0.extract_if(|(_, access), owner| {
            owner.pending == 0 && (now >= owner.until || !may_own(&owner.caller, *access))
        });
        gone.filter(|((_, access), _)| *access == Access::Output).map(|((device, _), _)| device).collect()
    }

    pub fn list(&self, now: Instant) -> Vec<Json> {
        let mut owners: Vec<_> = self.0.iter().filter(|(_, owner)| owner.holds(now)).collect();
        owners.sort_by_key(|((device, access), _)| (device, *access as u8));
        let row = |((device, access), owner): (&(DeviceKey, Access), &Owner)| json!({"connector": device.connector(), "device": device.device(), "owns": access, "client": owner.caller.name});
        owners.into_iter().map(row).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::roles::Role;

    const SECOND: Duration = Duration::from_secs(1);

    fn claim(owners: &mut Owners, name: &str, access: Access) -> Option<Claim> {
        let caller = Caller { name: name.into(), role: Role::MasterSuperuser, interface: "http" };
        owners.claim(&DeviceKey::new("c", "d"), access, &caller, Instant::now()).ok()
    }

    fn write(owners: &mut Owners, name: &str, term: Term) -> bool {
        claim(owners, name, Access::Output).map(|claim| owners.settle(claim, term)).is_some()
    }

    #[tokio::test(start_paused = true)]
    async fn an_owner_keeps_others_out_until_it_releases_or_its_time_is_up() {
        let mut owners = Owners::default();
        let for_a_second = || Term::Until(Instant::now() + SECOND, false);
        assert!(write(&mut owners, "a", for_a_second()));
        assert!(!write(&mut owners, "b", for_a_second()));
        assert!(claim(&mut owners, "b", Access::Configuration).is_some());
        assert!(write(&mut owners, "a", Term::Released));
        assert!(write(&mut owners, "b", for_a_second()));
        tokio::time::advance(SECOND).await;
        assert_eq!(owners.take_gone(Instant::now(), |_, _| true), [], "without a lease the outputs stay as they are");
        assert!(write(&mut owners, "a", for_a_second()));
    }

    #[tokio::test(start_paused = true)]
    async fn a_command_under_way_owns_and_one_that_failed_does_not() {
        let mut owners = Owners::default();
        let under_way = claim(&mut owners, "a", Access::Output).unwrap();
        assert!(claim(&mut owners, "b", Access::Output).is_none());
        owners.settle(under_way, Term::Unchanged);
        assert!(claim(&mut owners, "b", Access::Output).is_some());
    }

    #[tokio::test(start_paused = true)]
    async fn outputs_are_given_up_when_a_lease_ends_or_the_owner_loses_its_right() {
        let mut owners = Owners::default();
        write(&mut owners, "a", Term::Until(Instant::now() + SECOND, true));
        assert!(owners.take_gone(Instant::now(), |_, _| true).is_empty());
        tokio::time::advance(SECOND).await;
        assert_eq!(owners.take_gone(Instant::now(), |_, _| true).len(), 1);
        let gateway = Caller { name: "gateway".into(), role: Role::DeviceSuperuser, interface: "agent" };
        let release = owners.claim(&DeviceKey::new("c", "d"), Access::Output, &gateway, Instant::now()).unwrap();
        assert!(write(&mut owners, "a", Term::Until(Instant::now() + SECOND, false)));
        owners.settle(release, Term::Released);
        assert_eq!(owners.take_gone(Instant::now(), |_, _| false).len(), 1);
    }
}
