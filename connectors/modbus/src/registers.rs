//! The register map (manual, 14.2.1).

use fieldtap_api::{DeviceEvent, EventMode, PortMode, ProcessData};
use fieldtap_model::{DeviceId, Port, Severity, Timestamp, VendorId};

pub const PORTS: usize = 4;
pub const MODES: [PortMode; 4] = [PortMode::Disabled, PortMode::Di, PortMode::Do, PortMode::IoLink];
pub const CYCLE_TIMES_US: [u32; 8] = [0, 2000, 4000, 8000, 16_000, 32_000, 64_000, 128_000];
pub const LENGTHS: [usize; 5] = [2, 4, 8, 16, 32];
pub const DIGITAL_OUTPUTS: u16 = 599;

pub fn ports() -> [Port; PORTS] {
    [1, 2, 3, 4].map(Port)
}

pub fn place(port: Port) -> usize {
    usize::from(port.0.saturating_sub(1)) % PORTS
}

pub fn bit(word: u16, number: usize) -> bool {
    word >> number & 1 == 1
}

/// The first byte of each pair goes into bits 8 to 15, or into bits 0 to 7 if `swap` is set.
pub fn to_words(bytes: &[u8], swap: bool) -> impl Iterator<Item = u16> {
    let join = if swap { u16::from_le_bytes } else { u16::from_be_bytes };
    bytes.chunks(2).map(move |pair| join([pair[0], pair.get(1).copied().unwrap_or(0)]))
}

pub fn to_bytes(words: &[u16], swap: bool) -> impl Iterator<Item = u8> {
    words.iter().flat_map(move |word| if swap { word.to_le_bytes() } else { word.to_be_bytes() })
}

/// Text without the padding that devices add. `None` if nothing is left.
pub fn text(bytes: &[u8]) -> Option<String> {
    let text = String::from_utf8_lossy(bytes);
    let text = text.trim_matches(|c: char| c == '\0' || c.is_whitespace());
    (!text.is_empty()).then(|| text.chars().take(64).collect())
}

/// How process data lies in the registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// The bytes of each port's slot.
    pub length: usize,
    pub swap: bool,
}

impl Layout {
    pub fn words(self) -> usize {
        self.length / 2
    }

    pub fn decode(self, slot: &[u16]) -> ProcessData {
        to_bytes(slot, self.swap).take(self.length).collect()
    }

    /// A whole slot, since the master ignores a port that is written in part. `None` if the data does not fit.
    pub fn encode(self, data: &[u8]) -> Option<Vec<u16>> {
        (data.len() <= self.length).then(|| to_words(data, self.swap).chain([0; 16]).take(self.words()).collect())
    }
}

/// The configuration area.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    pub access_rights: u8,
    pub layout: Layout,
    pub ports: [PortSettings; PORTS],
}

impl Settings {
    pub const FIRST: u16 = 8998;
    pub const WORDS: usize = 2 + 6 * PORTS;

    pub fn parse(words: &[u16; Self::WORDS]) -> Option<Self> {
        let [access_rights, length] = words[0].to_be_bytes();
        let swap = *[false, true].get(usize::from(words[1] & 0xFF))?;
        let (ports, _) = words[2..].as_chunks();
        Some(Self {
            access_rights,
            layout: Layout { length: *LENGTHS.get(usize::from(length))?, swap },
            ports: std::array::from_fn(|place| PortSettings::parse(ports[place])),
        })
    }
}

/// Each setting has the manual's number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortSettings {
    pub mode: u8,
    pub cycle_time: u8,
    /// This chapter calls number 4 "Backup"; 9.1.10 and the standard call it "Restore".
    pub validation: u8,
    pub vendor_id: VendorId,
    pub device_id: DeviceId,
    pub fail_safe_iolink: u8,
    pub fail_safe_do: u8,
}

fn device_id(high: u16, low: u16) -> DeviceId {
    DeviceId(u32::from(high & 0xFF) << 16 | u32::from(low))
}

impl PortSettings {
    pub fn first(port: Port) -> u16 {
        9000 + 6 * place(port) as u16
    }

    fn parse([mode, validation, vendor, high, low, fail_safe]: [u16; 6]) -> Self {
        let ([mode, cycle_time], [fail_safe_iolink, fail_safe_do]) = (mode.to_be_bytes(), fail_safe.to_be_bytes());
        let (validation, vendor_id, device_id) = (validation as u8, VendorId(vendor), device_id(high, low));
        Self { mode, cycle_time, validation, vendor_id, device_id, fail_safe_iolink, fail_safe_do }
    }

    pub fn words(&self) -> [u16; 6] {
        [
            u16::from_be_bytes([self.mode, self.cycle_time]),
            self.validation.into(),
            self.vendor_id.0,
            (self.device_id.0 >> 16) as u16,
            self.device_id.0 as u16,
            u16::from_be_bytes([self.fail_safe_iolink, self.fail_safe_do]),
        ]
    }

    pub fn port_mode(&self) -> Option<PortMode> {
        MODES.get(usize::from(self.mode)).copied()
    }
}

/// The diagnostic data of one port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Diagnosis {
    pub wrong_device: bool,
    pub wrong_cycle_time: bool,
    pub input_too_long: bool,
    pub output_too_long: bool,
    pub vendor_id: VendorId,
    pub device_id: DeviceId,
    pub events: [ListedEvent; 3],
}

impl Diagnosis {
    pub const FIRST: u16 = 30;
    pub const WORDS: usize = 10 * PORTS;

    pub fn parse_all(words: &[u16; Self::WORDS]) -> [Self; PORTS] {
        let (ports, _) = words.as_chunks::<10>();
        std::array::from_fn(|place| {
            let [flags, vendor, high, low, events @ ..] = ports[place];
            Self {
                wrong_device: bit(flags, 3),
                wrong_cycle_time: bit(flags, 4),
                input_too_long: bit(flags, 5),
                output_too_long: bit(flags, 6),
                vendor_id: VendorId(vendor),
                device_id: device_id(high, low),
                events: [0, 2, 4].map(|at| ListedEvent { qualifier: events[at] as u8, code: events[at + 1] }),
            }
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ListedEvent {
    pub qualifier: u8,
    pub code: u16,
}

impl ListedEvent {
    /// `None` for an empty place in the list.
    pub fn decode(self, time: Timestamp) -> Option<DeviceEvent> {
        let modes = [None, Some(EventMode::Single), Some(EventMode::Disappears), Some(EventMode::Appears)];
        let severities = [None, Some(Severity::Info), Some(Severity::Warning), Some(Severity::Error)];
        Some(DeviceEvent {
            time,
            code: self.code,
            mode: modes[usize::from(self.qualifier >> 6)]?,
            severity: severities[usize::from(self.qualifier >> 4 & 3)],
            from_master: bit(self.qualifier.into(), 3),
        })
    }
}

/// What one poll learns of a port.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Input {
    pub pin2: bool,
    pub pin4: bool,
    pub connected: bool,
    pub valid: bool,
    pub short_circuit: bool,
    pub sensor_supply: bool,
    pub auxiliary_supply: bool,
    pub data: ProcessData,
}

impl Input {
    pub const COMPACT: u16 = 197;

    pub fn compact_words(layout: Layout) -> usize {
        3 + PORTS * layout.words()
    }

    /// Takes [`Self::compact_words`] registers.
    pub fn compact(words: &[u16], layout: Layout) -> [Self; PORTS] {
        let (pins, power, status) = (words[0], words[1], words[2]);
        std::array::from_fn(|place| Self {
            pin2: bit(pins, 8 + place),
            pin4: bit(pins, place),
            connected: !bit(status, place),
            valid: !bit(status, 8 + place),
            short_circuit: bit(power, 8 + place),
            sensor_supply: bit(power, 1),
            auxiliary_supply: bit(power, 0),
            data: layout.decode(&words[3 + place * layout.words()..]),
        })
    }

    /// Takes two registers and a slot. Here a set supply bit is a fault, unlike in the compact block.
    pub fn single(words: &[u16], layout: Layout) -> Self {
        let (pins, status) = (words[0], words[1]);
        Self {
            pin2: bit(pins, 8),
            pin4: bit(pins, 0),
            connected: !bit(status, 1),
            valid: !bit(status, 2),
            short_circuit: bit(status, 10),
            sensor_supply: !bit(status, 9),
            auxiliary_supply: !bit(status, 8),
            data: layout.decode(&words[2..]),
        }
    }
}

/// The single-port area of a port.
pub struct SinglePort(pub Port);

impl SinglePort {
    pub fn input(&self) -> u16 {
        1000 * (place(self.0) as u16 + 1)
    }

    pub fn digital_output(&self) -> u16 {
        self.input() + 100
    }

    pub fn output(&self) -> u16 {
        self.input() + 101
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn the_compact_block_has_the_sizes_and_places_of_the_manual() {
        for (length, words, last_port) in [(2, 7, 203), (4, 11, 206), (8, 19, 212), (16, 35, 224), (32, 67, 248)] {
            let layout = Layout { length, swap: false };
            assert_eq!(Input::compact_words(layout), words);
            let block: Vec<u16> = (197..).take(words).collect();
            let data = Input::compact(&block, layout)[3].data.clone();
            assert_eq!((data.len(), &data[..2]), (length, &[0, last_port][..]));
        }
    }

    #[test]
    fn the_supply_bits_have_opposite_polarity_in_the_two_areas() {
        let layout = Layout { length: 2, swap: true };
        let compact = Input::compact(&[0x0200, 0x0202, 0x020D, 0, 0xC903, 0, 0], layout);
        assert_eq!(compact[1], Input::single(&[0x0100, 0x0505, 0xC903], layout));
        let Input { pin2, connected, valid, short_circuit, sensor_supply, auxiliary_supply, .. } = compact[1];
        assert!(pin2 && connected && !valid && short_circuit && sensor_supply && !auxiliary_supply);
        assert_eq!(compact[1].data[..], [0x03, 0xC9]);
    }

    #[test]
    fn the_device_id_of_the_manual_is_split_as_printed() {
        let words = [0x0302, 3, 310, 0x0012, 0x3456, 0x0302];
        let settings = PortSettings::parse(words);
        assert_eq!((settings.device_id, settings.port_mode()), (DeviceId(0x12_3456), Some(PortMode::IoLink)));
        assert_eq!(settings.words(), words);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn data_comes_back_from_its_slot(data in prop::collection::vec(any::<u8>(), 0..40), code in 0..5usize, swap: bool) {
            let layout = Layout { length: LENGTHS[code], swap };
            let slot = layout.encode(&data);
            prop_assert_eq!(slot.is_some(), data.len() <= layout.length);
            prop_assert!(slot.is_none_or(|slot| slot.len() == layout.words() && layout.decode(&slot).starts_with(&data)));
        }

        #[test]
        fn a_foreign_configuration_area_is_refused(words: [u16; Settings::WORDS], length in 0..8u16, swap in 0..4u16) {
            let mut words = words;
            (words[0], words[1]) = (length, swap);
            prop_assert_eq!(Settings::parse(&words).is_some(), length < 5 && swap < 2);
        }
    }
}
