//! What the IO-Link standard defines for all devices: variables, units, events and errors.

use std::{collections::BTreeMap, sync::Arc};

use fieldtap_model::Severity;

use crate::{
    datatype::{Choice, Datatype, Item, Kind, Raw, Shape, Simple},
    description::{Direction, EventType, Revision, Rights, Variable},
};

pub fn unit(code: &str) -> Option<&'static str> {
    include_str!("units.tsv").lines().find_map(|line| line.strip_prefix(code)?.strip_prefix('\t'))
}

pub fn process_data_variable(revision: Revision, direction: Direction) -> &'static str {
    match (revision, direction) {
        (Revision::V1_0, Direction::In) => "V_ProcessDataIn",
        (Revision::V1_0, Direction::Out) => "V_ProcessDataOut",
        (Revision::V1_1, Direction::In) => "V_ProcessDataInput",
        (Revision::V1_1, Direction::Out) => "V_ProcessDataOutput",
    }
}

fn simple(kind: Kind, bits: u32, labels: &[(i128, &str)]) -> Simple {
    let choice = |&(raw, name): &(i128, &str)| Choice {
        low: Raw::Integer(raw),
        high: Raw::Integer(raw),
        name: Some(name.into()),
    };
    Simple { kind, bits, choices: labels.iter().map(choice).collect() }
}

fn record(bits: u32, subindex_access: bool, items: impl Iterator<Item = (String, u32, Simple)>) -> Datatype {
    let item = |(subindex, (name, offset, simple)): (u8, (String, u32, Simple))| Item {
        subindex,
        offset,
        name: Some(name.into()),
        simple,
    };
    Datatype { shape: Shape::Record, bits, items: (1..).zip(items).map(item).collect(), subindex_access }
}

fn page(names: impl Iterator<Item = String>) -> Datatype {
    let offsets = (0..16).rev().map(|byte| byte * 8);
    record(128, true, names.zip(offsets).map(|(name, offset)| (name, offset, simple(Kind::UInteger, 8, &[]))))
}

const PAGE_1: &str = "Master Command,Master Cycle Time,Min Cycle Time,M-Sequence Capability,Revision ID,\
    Process Data Input Length,Process Data Output Length,Vendor ID 1,Vendor ID 2,Device ID 1,Device ID 2,Device ID 3,\
    Function ID 1,Function ID 2,Reserved,System Command";
const LOCKS: [&str; 4] = ["Parameter Write Access", "Data Storage", "Local Parameterization", "Local User Interface"];
const SYSTEM_COMMANDS: [(i128, &str); 4] =
    [(128, "Device Reset"), (129, "Application Reset"), (130, "Restore Factory Settings"), (131, "Back-to-box")];
const DEVICE_STATES: [(i128, &str); 5] = [
    (0, "Device is OK"),
    (1, "Maintenance required"),
    (2, "Out of specification"),
    (3, "Functional check"),
    (4, "Failure"),
];

/// A variable that IODDs only refer to. The process data variables are left out: their type is the process data's.
pub fn variable(id: &str) -> Option<Variable> {
    use Rights::{Read, ReadWrite, Write};
    let text = |bytes: u32| Datatype::simple(simple(Kind::String, bytes * 8, &[]));
    let number = |bits, labels| Datatype::simple(simple(Kind::UInteger, bits, labels));
    let lock =
        |(name, bit): (&str, u32)| (name.into(), bit, simple(Kind::Boolean, 1, &[(0, "Unlocked"), (1, "Locked")]));
    let event = simple(Kind::OctetString, 24, &[]);
    let (index, name, rights, datatype) = match id {
        "V_DirectParameters_1" => (0, "Direct Parameters 1", Read, page(PAGE_1.split(',').map(str::to_owned))),
        "V_DirectParameters_2" => (1, "Direct Parameters 2", ReadWrite, page((1..=16).map(|n| format!("Byte {n}")))),
        "V_SystemCommand" => (2, "System Command", Write, number(8, &SYSTEM_COMMANDS)),
        "V_DeviceAccessLocks" => {
            (12, "Device Access Locks", ReadWrite, record(16, false, LOCKS.into_iter().zip(0..).map(lock)))
        }
        "V_VendorName" => (16, "Vendor Name", Read, text(64)),
        "V_VendorText" => (17, "Vendor Text", Read, text(64)),
        "V_ProductName" => (18, "Product Name", Read, text(64)),
        "V_ProductID" => (19, "Product ID", Read, text(64)),
        "V_ProductText" => (20, "Product Text", Read, text(64)),
        "V_SerialNumber" => (21, "Serial Number", Read, text(16)),
        "V_HardwareRevision" => (22, "Hardware Revision", Read, text(64)),
        "V_FirmwareRevision" => (23, "Firmware Revision", Read, text(64)),
        "V_ApplicationSpecificTag" => (24, "Application-specific Tag", ReadWrite, text(32)),
        "V_ApplicationSpecificName" => (24, "Application-specific Name", ReadWrite, text(64)),
        "V_ErrorCount" => (32, "Error Count", Read, number(16, &[])),
        "V_LastEvent" => (33, "Last Event", Read, Datatype::simple(event)),
        "V_DeviceStatus" => (36, "Device Status", Read, number(8, &DEVICE_STATES)),
        "V_DetailedDeviceStatus" => (37, "Detailed Device Status", Read, Datatype::array(&event, 64, false)),
        "V_OffsetTime" => (48, "Offset Time", ReadWrite, number(8, &[])),
        _ => return None,
    };
    let defaults = BTreeMap::new();
    Some(Variable {
        id: id.to_owned(),
        index,
        name: name.into(),
        description: None,
        rights,
        volatile: false,
        datatype,
        defaults,
    })
}

/// The meaning of an event code that the standard defines for devices.
pub fn standard_event(code: u16) -> Option<EventType> {
    use Severity::{Error, Info, Warning};
    let (severity, name) = match code {
        0x0000 => (Info, "No fault"),
        0x1000 => (Error, "Fault of unknown cause"),
        0x4000 => (Error, "Overheated by overload"),
        0x4210 => (Warning, "Device too hot"),
        0x4220 => (Warning, "Device too cold"),
        0x5000 => (Error, "Hardware fault"),
        0x5010 => (Error, "A component has failed"),
        0x5011 => (Error, "Non-volatile memory lost"),
        0x5012 => (Warning, "Battery low"),
        0x5100 => (Error, "Power supply fault"),
        0x5101 => (Error, "Fuse blown"),
        0x5110 => (Warning, "Supply voltage too high"),
        0x5111 => (Warning, "Supply voltage too low"),
        0x5112 => (Warning, "Fault of the second supply (port class B)"),
        0x6000 => (Error, "Software fault"),
        0x6320 => (Error, "A parameter is wrong"),
        0x6321 => (Error, "A parameter is missing"),
        0x7700..=0x770F => (Error, "Wire break at a subordinate device"),
        0x7710 => (Error, "Short circuit"),
        0x7711 => (Error, "Earth fault"),
        0x8C00 => (Error, "Application fault"),
        0x8C01 => (Warning, "Simulation is on"),
        0x8C10 => (Warning, "Process value above its range"),
        0x8C20 => (Error, "Outside the measuring range"),
        0x8C30 => (Warning, "Process value below its range"),
        0x8C40 => (Warning, "Needs cleaning"),
        0x8C41 => (Warning, "Needs refilling"),
        0x8C42 => (Warning, "Worn parts need replacing"),
        _ => return None,
    };
    Some(EventType { name: Arc::from(name), description: None, severity })
}

/// The meaning of an ISDU error that the standard defines for devices.
pub fn standard_error_text(code: u16) -> Option<&'static str> {
    Some(match code {
        0x8000 => "the device gives no reason",
        0x8011 => "the device has no such index",
        0x8012 => "the device has no such subindex",
        0x8020 => "not available at the moment",
        0x8021 => "not available while the device is operated locally",
        0x8022 => "not available while the device is busy with a remote operation",
        0x8023 => "the parameter cannot be accessed that way",
        0x8030 => "the value is out of range",
        0x8031 => "the value is too high",
        0x8032 => "the value is too low",
        0x8033 => "the value is too long",
        0x8034 => "the value is too short",
        0x8035 => "the device has no such function",
        0x8036 => "the function is not available at the moment",
        0x8040 => "the value conflicts with other parameters",
        0x8041 => "the set of parameters is inconsistent",
        0x8082 => "the device's application is not ready",
        _ => return None,
    })
}

/// The meaning of an event that a master raises for a port. Its codes overlap those of devices.
pub fn port_event(code: u16) -> Option<EventType> {
    let name = match code {
        0x1800 => "No device",
        0x1801 => "Start-up failed",
        0x1802 => "Wrong vendor id",
        0x1803 => "Wrong device id",
        0x1804 => "Short circuit at C/Q",
        0x1805 => "Transceiver too hot",
        0x1806 => "Short circuit at L+",
        0x1807 => "Overcurrent at L+",
        0x1809 => "Backup too large",
        0x180A => "Backup of another device",
        0x180B => "Data storage failed",
        0x180C => "Backup failed",
        0x180D => "Restore failed",
        0x6000 => "Invalid cycle time",
        0x6001 => "Wrong IO-Link revision",
        0xFF26 => "Port status changed",
        0xFF27 => "New backup",
        _ => return None,
    };
    let severity = if code >= 0xFF00 { Severity::Info } else { Severity::Error };
    Some(EventType { name: name.into(), description: None, severity })
}
