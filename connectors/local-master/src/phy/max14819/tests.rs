//! The whole master, with the real driver and a model of the chip behind the SPI interface.

use std::sync::Arc;

use fieldtap_api::{Master, MasterSource, PortConfig, PortMode, PortStatus, Site, Update};
use fieldtap_model::Port;
use fieldtap_simulator::{Mode, Rack, Sensor, sensors, wire::max14819::Chip};
use parking_lot::Mutex;
use serde_json::json;

use super::*;
use crate::{Config, LocalMaster};

#[derive(Clone)]
struct Model {
    chip: Arc<Mutex<Chip>>,
    rack: Rack,
    /// How long the host takes to react.
    lateness: Duration,
}

impl Bus for Model {
    fn transfer(&mut self, octets: &mut [u8]) -> io::Result<()> {
        self.chip.lock().transfer(octets, self.rack.now());
        Ok(())
    }

    fn wait_for_interrupt(&mut self, longest: Duration) -> io::Result<()> {
        let end = Instant::now() + longest;
        while !self.chip.lock().interrupts(self.rack.now()) && Instant::now() < end {
            std::thread::sleep(Duration::from_micros(500));
        }
        std::thread::sleep(self.lateness);
        Ok(())
    }
}

struct Board {
    master: Arc<dyn Master>,
    chip: Arc<Mutex<Chip>>,
    unread: VecDeque<Update>,
    _state: tempfile::TempDir,
}

impl Board {
    async fn start(rack: &Rack, lateness_ms: u64) -> Self {
        let chip = Arc::new(Mutex::new(Chip::new(2, rack)));
        let model = Model { chip: chip.clone(), rack: rack.clone(), lateness: Duration::from_millis(lateness_ms) };
        let mut local = LocalMaster::new(&serde_json::from_value::<Config>(json!({"priority": 0})).unwrap()).unwrap();
        for (port, channel) in [(1, "a"), (2, "b")] {
            let keys = json!({"phy": "max14819", "path": "model", "chip_address": 2, "channel": channel, "interrupt_gpio": "model:1"});
            let keys: crate::PortKeys = serde_json::from_value(keys).unwrap();
            local.add_port(Port(port), &keys).unwrap();
        }
        local.use_model(model);
        let state = tempfile::tempdir().unwrap();
        let site = Site { name: "test".into(), allow_writes: true, state_dir: state.path().into() };
        Self { master: local.connect(&site).await.unwrap(), chip, unread: VecDeque::new(), _state: state }
    }

    async fn find<T>(&mut self, pick: impl Fn(Update) -> Option<T>) -> T {
        let end = Instant::now() + Duration::from_secs(40);
        loop {
            assert!(Instant::now() < end, "waited in vain");
            match self.unread.pop_front() {
                None => self.unread = self.master.next().await.unwrap().into(),
                Some(update) => {
                    if let Some(found) = pick(update) {
                        return found;
                    }
                }
            }
        }
    }

    async fn gives(&mut self, port: u8, data: &[u8], pin2: bool) {
        let fits = |s: &fieldtap_api::Sample| s.data.as_deref() == Ok(data) && s.pin2 == Some(pin2);
        self.find(|u| matches!(u, Update::Sample(p, s) if p.0 == port && fits(&s)).then_some(())).await;
    }

    async fn status(&mut self, port: u8) -> PortStatus {
        self.find(|u| if let Update::Status(p, status) = u { (p.0 == port).then_some(status) } else { None }).await
    }
}

fn two_devices() -> Rack {
    let rack = Rack::new(2);
    rack.plug(1, Sensor::fixed(1, 1, &[1, 2, 3]).with_parameter(64, &[0; 40])).plug(2, sensors::lamp(1));
    rack
}

#[tokio::test]
async fn both_channels_run_on_the_chips_timer_and_take_requests_also_from_a_late_host() {
    for lateness_ms in [0, 12] {
        let rack = two_devices();
        let mut board = Board::start(&rack, lateness_ms).await;
        board.gives(1, &[1, 2, 3], false).await;
        board.gives(2, &[0], false).await;
        while board.chip.lock().timed_messages < 20 {
            board.gives(1, &[1, 2, 3], false).await;
        }
        let data: Vec<u8> = (0..40).collect();
        board.master.write_parameter(Port(1), 64, 0, &data).await.unwrap();
        for _ in 0..3 {
            board.gives(1, &[1, 2, 3], false).await;
            assert_eq!(board.master.read_parameter(Port(1), 64, 0).await.unwrap(), data);
        }
        board.master.write_output(Port(2), &[0x10]).await.unwrap();
        assert_eq!(rack.slot(2).unwrap().output, Some(vec![0x10]));
        rack.change(2, |slot| slot.pin2 = true);
        board.gives(2, &[1], true).await;
        board.master.close().await;
        assert_eq!(rack.slot(2).unwrap().output, None);
    }
}

#[tokio::test]
async fn a_pulled_device_a_short_circuit_and_a_chip_without_supply_are_told_apart() {
    let rack = two_devices();
    let mut board = Board::start(&rack, 0).await;
    board.gives(1, &[1, 2, 3], false).await;
    rack.unplug(1);
    assert_eq!(board.status(1).await, PortStatus::NoDevice);
    board.gives(2, &[0], false).await;
    rack.plug(1, Sensor::fixed(1, 2, &[9; 32]));
    board.gives(1, &[9; 32], false).await;

    board.chip.lock().faults[1] = 0x01;
    let event = board.find(|u| if let Update::Event(Port(2), event) = u { Some(event) } else { None }).await;
    assert_eq!((event.code, event.from_master), (0x1804, true));

    board.chip.lock().has_supply = false;
    board.find(|u| matches!(u, Update::Unreachable(Port(1), reason) if reason.contains("24 V")).then_some(())).await;
    board.chip.lock().has_supply = true;
    board.gives(1, &[9; 32], false).await;
}

#[tokio::test]
async fn a_channel_is_an_input_or_an_output_and_its_power_can_be_switched() {
    let rack = Rack::new(2);
    rack.plug(1, Sensor::fixed(1, 1, &[7])).change(2, |slot| slot.mode = Mode::DigitalOutput);
    let mut board = Board::start(&rack, 0).await;
    board.gives(1, &[7], false).await;
    board.master.set_port_power(Port(1), false).await.unwrap();
    assert_eq!(board.status(1).await, PortStatus::Disabled);
    board.master.set_port_power(Port(1), true).await.unwrap();
    board.gives(1, &[7], false).await;

    for (port, mode) in [(1, PortMode::Di), (2, PortMode::Do)] {
        board.master.configure_port(Port(port), &PortConfig { mode: Some(mode), ..Default::default() }).await.unwrap();
    }
    board.gives(1, &[0], false).await;
    rack.change(1, |slot| slot.pin4 = true);
    board.gives(1, &[1], false).await;
    board.master.write_output(Port(2), &[1]).await.unwrap();
    assert!(rack.slot(2).unwrap().pin4);
    board.master.close().await;
    assert!(!rack.slot(2).unwrap().pin4);
}
