use fastrand::Rng;
use fieldtap_simulator::DeviceEvent;

use super::*;

/// Every lawful way to carry these lengths, as the revision and the OPERATE code.
fn codes(input: usize, output: usize) -> &'static [(u8, u8)] {
    match input.max(output) {
        0 => &[(0x10, 0), (0x10, 1), (0x11, 0), (0x11, 1), (0x11, 6), (0x11, 7)],
        1 | 2 => &[(0x10, 0), (0x11, 0), (0x11, 5), (0x11, 6), (0x11, 7)],
        _ => &[(0x10, 0), (0x11, 0), (0x11, 4), (0x11, 5), (0x11, 6), (0x11, 7)],
    }
}

fn octets(random: &mut Rng, length: usize) -> Vec<u8> {
    (0..length).map(|_| random.u8(..)).collect()
}

/// Flips a bit, cuts, lengthens or drops one frame in twenty. The checksum or the length catches each of these.
fn noise(mut random: Rng) -> Noise {
    Box::new(move |frame, _| match random.u8(..80) {
        _ if frame.is_empty() => {}
        0 => {
            let at = random.usize(..frame.len());
            frame[at] ^= 1 << random.u8(..8);
        }
        1 => frame.truncate(random.usize(..frame.len())),
        2 => frame.push(random.u8(..)),
        3 => frame.clear(),
        _ => {}
    })
}

fn exercise(profile: &Profile, random: &mut Rng) {
    let length = [1, 12, 13, 14, 232, random.usize(1..40)][random.usize(..6)];
    let (input, output, parameter) =
        (octets(random, profile.input), octets(random, profile.output), octets(random, length));
    let (index, given) = ([64, 0x1234][random.usize(..2)], input.clone());
    let device = Sensor::new(identity("1"), move |_, _| Some(given.clone()))
        .with_parameter(index, &vec![0; length])
        .with_event(DeviceEvent { qualifier: 0x54, code: 0x6320 });
    let mut bench = Bench::new(Settings::AUTOSTART, profile.clone(), device);
    bench.noise = noise(random.fork());

    // Three faults in a row restart the port, which fails a request and never falsifies it.
    let mut insist = |request: Request| (0..20).map(|_| bench.ask(&request)).find(|answer| *answer != Err(0x1000));
    assert_eq!(insist(Request::write(index, 0, &parameter)), Some(Ok(vec![])), "{profile:?}");
    assert_eq!(insist(Request::read(index, 0)), Some(Ok(parameter)), "{profile:?}");
    if profile.output > 0 {
        while !bench.set_outputs(Some(&output)) {
            bench.until(|bench| bench.stack.operating().is_some());
        }
        assert_eq!(bench.output(), Some(output), "{profile:?}");
    }
    bench.until(|bench| !bench.inputs.is_empty());
    let input = Input::Valid(input.into_iter().collect());
    assert!(bench.inputs.iter().all(|given| *given == input), "{profile:?}");
    assert!(bench.events().contains(&(0x54, 0x6320)), "{profile:?}");
    assert!(bench.events().iter().all(|(_, code)| matches!(code, 0x6320 | 0x1800)), "{profile:?}");
}

#[test]
fn every_pair_of_lengths_is_served_through_noise_and_the_short_ones_in_every_type() {
    let mut random = Rng::with_seed(1);
    for (input, output) in (0..=32).flat_map(|input| (0..=32).map(move |output| (input, output))) {
        let all = codes(input, output);
        let is_edge = [input, output].iter().all(|length| matches!(length, 0..=3 | 32));
        for (revision, code) in if is_edge { all } else { std::slice::from_ref(&all[random.usize(..all.len())]) } {
            let capability = random.u8(..4) << 4 | code << 1 | 1;
            let (rate, busy, revision) = (random.u8(1..=3), random.u32(..3), *revision);
            exercise(&Profile { rate, busy, capability, revision, ..Profile::new(input, output) }, &mut random);
        }
    }
}

#[test]
fn nonsense_with_right_checksums_and_orders_at_any_moment_leave_a_port_that_recovers() {
    for seed in 0..150 {
        let mut random = Rng::with_seed(seed);
        let settings = [Settings::AUTOSTART, checking(Validation::BackupRestore), checking(Validation::Restore)];
        let mut bench = Bench::new(settings[random.usize(..3)], Profile::new(2, 1), sensor());
        let (mut babble, share) = (random.fork(), random.u8(2..60));
        bench.noise = Box::new(move |frame, is_reply| {
            if is_reply && babble.u8(..share) == 0 {
                *frame = fieldtap_simulator::wire::seal_reply(octets(&mut babble, frame.len()));
            }
        });
        let mut asked = 0;
        for _ in 0..1500 {
            match random.u16(..600) {
                0 => bench.stack.configure(settings[random.usize(..3)]),
                1 => bench.stack.configure(Settings { mode: PortMode::Di, ..Settings::AUTOSTART }),
                2 => bench.stack.set_powered(random.u8(..4) > 0, bench.now),
                3..10 => bench.stack.set_outputs(random.bool().then_some(&[1])),
                10..30 => {
                    bench.stack.request(&Request::read(random.u16(..20), random.u8(..3)));
                    asked += 1;
                }
                _ => bench.step(),
            }
        }
        bench.noise = Box::new(|_, _| {});
        bench.stack.set_powered(false, bench.now);
        bench.stack.configure(Settings::AUTOSTART);
        bench.stack.set_powered(true, bench.now);
        bench.inputs.clear();
        bench.until(|bench| !bench.inputs.is_empty());
        assert_eq!(bench.reports.iter().filter(|report| matches!(report, Report::Answer(_))).count(), asked);
    }
}
