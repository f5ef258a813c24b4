//! A device's replies past their checksum: start-up, ISDU, events and data storage. Also a saved backup.

#![no_main]

use std::time::Duration;

use fieldtap_api::Validation;
use fieldtap_fuzz::Script;
use fieldtap_local_master::stack::{Backup, Limits, Request, Settings, Stack, Task, Woken};

/// Puts the checksum into the last octet.
fn seal(reply: &mut [u8]) {
    let Some((status, data)) = reply.split_last_mut() else { return };
    *status &= 0xC0;
    let sum = data.iter().fold(0x52 ^ *status, |sum, octet| sum ^ octet);
    for (bit, mask) in [0x03, 0x0C, 0x30, 0xC0, 0x55, 0xAA].into_iter().enumerate() {
        *status |= ((sum & mask).count_ones() as u8 & 1) << bit;
    }
}

/// The octets of an ISDU response with a right length and check octet, last first.
fn response(script: &mut Script) -> Vec<u8> {
    let (service, data) = (script.pick(&[0xD0, 0x50, 0xC0, 0x40]), script.piece(232));
    let length = data.len() as u8 + 2;
    let mut octets = if length < 16 { vec![service | length] } else { vec![service | 1, length + 1] };
    octets.extend(data);
    octets.push(octets.iter().fold(0, |sum, octet| sum ^ octet));
    octets.reverse();
    octets
}

fn settings(script: &mut Script) -> Settings {
    let validations = [Validation::None, Validation::CompatibleV10, Validation::BackupRestore, Validation::Restore];
    Settings { validation: script.pick(&validations), ..Settings::AUTOSTART }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut script = Script(input);
    let backup = Backup::decode(&script.piece(64)).ok().flatten();
    let limits = Limits { may_restore: true, fifo: script.pick(&[usize::MAX, 64]) };
    let mut stack = Stack::new(settings(&mut script), backup, limits);
    let (mut now, mut isdu) = (Duration::ZERO, Vec::new());
    while !script.is_done() {
        match (script.byte(), stack.next(now)) {
            (255, _) => stack.configure(settings(&mut script)),
            (_, Task::Wait(until)) => now = until,
            (_, Task::Rest) => break,
            (_, Task::WakeUp) => stack.on_woken(Woken::Pulsed, now),
            (choice, Task::Exchange(_)) => {
                let mut reply = script.bytes(stack.message().reply_length());
                let control = stack.message().octets()[0];
                // The fuzzer would rarely find the check octet of a long response by itself.
                if control & 0xE0 == 0xE0 && choice < 128 {
                    if control & 0x1F == 0x10 {
                        isdu = response(&mut script);
                    }
                    let size = reply.len().saturating_sub(1).min(1 << (choice % 6));
                    reply[..size].fill_with(|| isdu.pop().unwrap_or(0));
                }
                seal(&mut reply);
                stack.on_reply(if choice == 254 { &[] } else { &reply }, now);
                match choice {
                    250 => stack.request(&Request::read(script.pick(&[0, 1, 16, 0x1234]), script.byte())),
                    251 => stack.request(&Request::write(script.pick(&[1, 2, 0x1234]), 0, &script.piece(232))),
                    252 => stack.set_outputs(Some(&script.piece(32))),
                    253 => now += Duration::from_secs(6),
                    _ => {}
                }
            }
        }
        while stack.take_report().is_some() {}
    }
});
