//! The thread of one transceiver. `port` drives a stack, `orders` serves the agent, and `outbox` carries news to it.

mod orders;
mod outbox;
mod port;

use std::{
    io,
    sync::mpsc::{Receiver, RecvTimeoutError, TryRecvError},
    time::{Duration, Instant},
};

use fieldtap_model::Port;

pub use self::{
    orders::{Order, Reply},
    outbox::{Outbox, View},
    port::PortDriver,
};
use crate::phy::Phy;

/// The longest that an order waits to be seen.
const SLICE: Duration = Duration::from_millis(10);
const REOPEN: Duration = Duration::from_secs(1);
/// The time to tell the devices that the master is going.
const FAREWELL: Duration = Duration::from_millis(1500);

pub type Opener = dyn Fn() -> io::Result<Box<dyn Phy>> + Send + Sync;

pub enum Mail {
    Order(Port, Box<Order>, Reply),
    Stop,
}

pub struct Worker {
    pub ports: Vec<PortDriver>,
    pub mail: Receiver<Mail>,
    pub started: Instant,
}

impl Worker {
    /// Runs until it is told to stop, or nobody can tell it any more.
    pub fn run(mut self, open: &Opener) {
        loop {
            let mut is_stopping = false;
            let Err(error) = open().and_then(|mut phy| self.serve(&mut *phy, &mut is_stopping)) else { return };
            let now = self.started.elapsed();
            self.ports.iter_mut().for_each(|port| port.detach(&error.to_string(), now));
            let again = Instant::now() + REOPEN;
            while !is_stopping {
                match self.mail.recv_timeout(again.saturating_duration_since(Instant::now())) {
                    Ok(Mail::Order(port, order, reply)) => self.order(port, *order, reply),
                    Err(RecvTimeoutError::Timeout) => break,
                    Ok(Mail::Stop) | Err(RecvTimeoutError::Disconnected) => is_stopping = true,
                }
            }
            if is_stopping {
                return;
            }
        }
    }

    fn order(&mut self, port: Port, order: Order, reply: Reply) {
        if let Some(driver) = self.ports.iter_mut().find(|driver| driver.port == port) {
            driver.order(order, reply, self.started.elapsed());
        }
    }

    fn serve(&mut self, phy: &mut dyn Phy, is_stopping: &mut bool) -> io::Result<()> {
        let mut give_up = Duration::MAX;
        let now = self.started.elapsed();
        self.ports.iter_mut().try_for_each(|port| port.attach(phy, now))?;
        loop {
            while !*is_stopping {
                match self.mail.try_recv() {
                    Ok(Mail::Order(port, order, reply)) => self.order(port, *order, reply),
                    Err(TryRecvError::Empty) => break,
                    Ok(Mail::Stop) | Err(TryRecvError::Disconnected) => {
                        (*is_stopping, give_up) = (true, self.started.elapsed() + FAREWELL);
                        self.ports.iter_mut().for_each(PortDriver::shut_down);
                    }
                }
            }
            let mut until = Duration::MAX;
            for port in &mut self.ports {
                until = until.min(port.step(phy, self.started.elapsed())?);
            }
            let now = self.started.elapsed();
            if *is_stopping && (now > give_up || self.ports.iter().all(PortDriver::is_silent)) {
                return self.ports.iter_mut().try_for_each(|port| port.let_go(phy));
            }
            phy.wait(until.saturating_sub(now).min(SLICE))?;
        }
    }
}
