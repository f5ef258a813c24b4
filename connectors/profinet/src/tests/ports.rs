//! The AL1301's ports, and diagnoses.

use std::time::Instant;

use fastrand::Rng;
use fieldtap_api::{DeviceInfo, EventMode, PortMode, PortStatus, Update};
use fieldtap_model::{DeviceId, Port, Timestamp, VendorId};

use super::bytes;
use crate::{
    iolink::port::{PortView, Seen},
    session::Pending,
    wire::{Writer, alarm::Alarm, diagnosis::Diagnosis},
};

#[test]
fn a_sample_is_never_given_for_another_device_than_the_one_that_sent_it() {
    let (mut random, now, mut given) = (Rng::with_seed(7), Instant::now(), 0);
    let (mut view, mut questions) = (PortView::new(Port(1), Some(PortMode::IoLink)), Vec::new());
    let (mut device, mut is_plugged, mut announced) = (0_u8, true, None);
    for _ in 0..20_000 {
        let mut updates = Vec::new();
        if random.u8(..20) == 0 {
            (is_plugged, device) = (!is_plugged, device.wrapping_add(1));
        }
        // A healthy port may have bit 4 set or not.
        let pqi = if is_plugged { random.choice([0xA0, 0xB0, 0x20]).unwrap() } else { 0 };
        let data = [device, pqi];
        let data = if random.u8(..30) == 0 { Err("invalid") } else { Ok(&data[..]) };
        let seen = Seen { time: Timestamp::MIN, data, absence: None, fault: None, driven: None };
        questions.extend(view.take(seen, now, &mut updates).map(|question| (question, device)));
        if let Some((question, asked)) = (random.u8(..4) == 0).then(|| questions.pop()).flatten() {
            let (vendor_id, device_id) = (VendorId(1), DeviceId(asked.into()));
            let info = DeviceInfo { vendor_id, device_id, revision: None, product: None, serial: None };
            view.identified(question, Ok(info), now, &mut updates);
        }
        for update in updates {
            match update {
                Update::Status(_, PortStatus::Operating(info)) => announced = Some(info.device_id.0 as u8),
                Update::Status(..) => announced = None,
                Update::Sample(_, sample) => {
                    assert!(
                        announced.is_some()
                            && sample
                                .data
                                .iter()
                                .all(|data| Some(&data[..]) == announced.as_ref().map(std::slice::from_ref))
                    );
                    given += usize::from(sample.data.is_ok());
                }
                other => panic!("{other:?}"),
            }
        }
    }
    assert!(given > 4000, "{given}");
}

#[test]
fn a_diagnosis_is_reported_once_when_it_comes_and_once_when_it_goes() {
    use EventMode::{Appears, Disappears};
    let mut pending = Pending::default();
    for (kind, item, expected) in [
        (0x01, "8000 0001 0800 0006", &[Appears][..]),
        (0x01, "8000 0001 0800 0006 0001 0800 0001 0002 0800 0001", &[Appears, Appears]),
        (0x01, "8000 0001 1800 0006", &[Disappears]),
        (0x01, "8000 0002 0000 0000", &[Disappears]),
        (0x01, "8100 0F00 0008 0100 0000 00000001 8002 0003 0A00 0100 0007 00000000", &[Appears]),
        (0x01, "0007 ABCD", &[Appears]),
        (0x0C, "", &[Disappears; 3]),
        (0x0C, "", &[]),
    ] {
        let mut payload = Vec::new();
        payload.block(2, |out| {
            _ = out.u16(kind).bytes(&bytes(&format!("00000000 0001 0001 00000001 00000001 3801 {item}")))
        });
        let alarm = Alarm::parse(&payload).unwrap();
        let findings = pending.on_alarm(&alarm, Diagnosis::parse_item(alarm.place, &alarm.item).unwrap());
        assert_eq!(findings.iter().map(|finding| finding.mode).collect::<Vec<_>>(), expected, "{item}");
    }
}
