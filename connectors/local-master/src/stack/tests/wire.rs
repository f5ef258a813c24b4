use fieldtap_simulator::{DeviceEvent, wire::seal_reply};

use super::*;

fn plain() -> Bench {
    Bench::running(Settings::AUTOSTART, Profile::new(2, 0), sensor())
}

#[test]
fn start_up_sends_the_octets_that_a_real_master_sends() {
    let profile = Profile { min_cycle_time: 0x19, ..Profile::new(4, 0) };
    let transcript = Bench::running(Settings::AUTOSTART, profile, sensor()).transcript();
    assert!(transcript.starts_with(" A200 A200 A311 A433 A522 A612 203695 A703 A803 A912 AA22 AB33 AC11 AD00 20369A"));
    assert!(transcript.contains("705D9315860000000000 F075 F075 F164"));
    assert!(transcript.ends_with("21671900000000000000 205E9900000000000000 F194"));
}

#[test]
fn an_empty_port_is_woken_in_groups_of_three_and_asked_at_each_rate() {
    let mut bench = Bench::new(Settings::AUTOSTART, Profile::new(2, 0), sensor());
    bench.rack.unplug(1);
    bench.run_for(700);
    assert!(bench.transcript().starts_with(" A200 A200 A200  A200"));
    let pulses: Vec<_> = bench.sent.iter().filter(|(_, m)| m.is_empty()).map(|(time, _)| time.as_millis()).collect();
    assert_eq!(pulses, [0, 40, 80, 600, 640, 680]);
    assert!((617..=661).contains(&bench.sent[1].0.as_micros()));
    assert_eq!(bench.reports, [Report::Status(PortStatus::NoDevice)]);
}

#[test]
fn cycle_times_are_coded_as_the_standard_does() {
    for (code, micros) in [(0x04, 400), (0x17, 2300), (0x49, 10_000), (0x5D, 18_000), (0x62, 20_000), (0xBF, 132_800)] {
        assert_eq!(CycleTime::at_least(Duration::from_micros(micros)), CycleTime(code));
        assert_eq!(CycleTime(code).duration().as_micros(), micros.into());
    }
}

#[test]
fn a_cycle_too_short_for_the_wire_is_lengthened_and_one_too_short_for_the_device_is_a_fault() {
    let profile = Profile { rate: 2, min_cycle_time: 0, capability: 0x01, ..Profile::new(2, 0) };
    let mut bench = Bench::running(Settings::AUTOSTART, profile, sensor());
    bench.run_for(50);
    let [.., (before, _), (last, _)] = &bench.sent[..] else { panic!() };
    assert_eq!((*last - *before).as_micros(), 2300);
    let hasty = Settings { cycle_time_us: 1000, ..Settings::AUTOSTART };
    assert!(Bench::new(hasty, Profile::new(2, 0), sensor()).fault().starts_with("6000"));
}

#[test]
fn two_lost_replies_are_retried_and_the_third_restarts_the_port() {
    for (lost, events) in [(2, vec![]), (3, vec![(0xFC, 0x1800), (0xBC, 0x1800)])] {
        let (mut bench, mut left) = (plain(), lost);
        bench.noise = Box::new(move |octets, is_reply| {
            if is_reply && left > 0 {
                left -= 1;
                octets.clear();
            }
        });
        bench.run_for(200);
        assert_eq!((bench.events(), bench.stack.retries()), (events, 2));
        assert!(bench.stack.operating().is_some());
    }
}

#[test]
fn requests_take_the_shortest_form() {
    let mut bench = Bench::running(Settings::AUTOSTART, Profile { capability: 0x0F, ..Profile::new(2, 0) }, sensor());
    for (request, isdu) in [
        (Request::read(3, 5), "A40305A200"),
        (Request::read(0x100, 0), "B5010000B400"),
        (Request::write(2, 0, &[5]), "1402051300"),
        (Request::write(3, 1, &[1]), "250301012600"),
        (Request::write(0x100, 0, &[0xAA]), "36010000AA9D00"),
        (Request::write(0x18, 0, b"ABCDEFGHIJKLM"), "1111184142434445464748494A4B4C4D5900"),
    ] {
        bench.sent.clear();
        let _ = bench.ask(&request);
        assert_eq!(&bench.transcript()[4..4 + isdu.len()], isdu);
    }
    assert_eq!(bench.ask(&Request::write(64, 0, &[0; 233])), Err(0x8033));
}

#[test]
fn a_device_that_stays_busy_is_aborted_after_five_seconds() {
    let mut bench = Bench::running(Settings::AUTOSTART, Profile { busy: u32::MAX, ..Profile::new(2, 0) }, sensor());
    let (start, inputs) = (bench.now, bench.inputs.len());
    assert_eq!(bench.ask(&Request::read(18, 0)), Err(0x1100));
    assert_eq!(((bench.now - start).as_secs(), bench.sent.last().unwrap().1[0]), (5, 0xFF));
    assert!(bench.inputs.len() - inputs >= 1000, "process data goes on meanwhile");
}

#[test]
fn a_malformed_response_gives_an_error_and_no_data() {
    for (response, error) in
        [([0xD3, 1, 2], 0x5600), ([0x52, 0x52, 0], 0x5700), ([0xD1, 16, 0], 0x5700), ([0; 3], 0x1000)]
    {
        let mut bench =
            Bench::running(Settings::AUTOSTART, Profile { capability: 0x0D, ..Profile::new(2, 0) }, sensor());
        bench.noise = Box::new(move |octets, is_reply| {
            if is_reply && octets[0] >> 4 == 0xD {
                octets[..3].copy_from_slice(&response);
                *octets = seal_reply(octets.clone());
            }
        });
        assert_eq!(bench.ask(&Request::read(18, 0)), Err(error));
    }
}

#[test]
fn the_direct_parameters_are_reached_without_isdu_and_page_1_is_never_written() {
    let mut bench = Bench::running(Settings::AUTOSTART, Profile { capability: 0, ..Profile::new(2, 0) }, sensor());
    assert_eq!(bench.ask(&Request::read(0, 0)).unwrap()[2..12], [50, 0, 0x11, 16, 0, 255, 255, 0, 0, 77]);
    assert_eq!(bench.ask(&Request::write(1, 3, &[9])), Ok(vec![]));
    assert_eq!(bench.ask(&Request::read(1, 0)).unwrap()[..4], [0, 0, 9, 0]);
    assert_eq!(bench.ask(&Request::write(2, 0, &[0x80])), Ok(vec![]));
    assert_eq!(bench.sent.last().unwrap().1[0], 0x2F);
    assert_eq!(bench.ask(&Request::write(0, 1, &[0x98])), Err(0x8023));
    assert_eq!(bench.ask(&Request::read(18, 0)), Err(0x8011));
}

#[test]
fn events_interrupt_an_isdu_which_then_goes_on() {
    let device = || sensor().with_parameter(64, &[7; 200]);
    let mut bench = Bench::running(Settings::AUTOSTART, Profile::new(2, 0), device());
    bench.stack.request(&Request::read(64, 0));
    bench.run_for(100);
    bench.rack.plug(1, (1..=4).fold(device(), |device, code| device.with_event(DeviceEvent { qualifier: 0xE4, code })));
    bench.run_for(1000);
    assert_eq!(bench.events(), [1, 2, 3, 4].map(|code| (0xE4, code)));
    assert_eq!(bench.reports.last(), Some(&Report::Answer(Ok([7; 200][..].try_into().unwrap()))));
}

#[test]
fn invalid_inputs_give_no_value_in_either_revision() {
    for (revision, length) in [(0x11, 2), (0x10, 2), (0x10, 5)] {
        let profile = Profile { revision, ..Profile::new(length, 0) };
        let valid = || Sensor::new(identity("1"), move |_, _| Some(vec![1; length]));
        let mut bench = Bench::running(Settings::AUTOSTART, profile, valid());
        bench.rack.plug(1, Sensor::new(identity("1"), |_, _| None));
        bench.run_for(300);
        assert_eq!(bench.inputs.last(), Some(&Input::Invalid));
        bench.rack.plug(1, valid());
        bench.run_for(300);
        let good = Input::Valid(vec![1; length].into_iter().collect());
        assert_eq!(bench.inputs.last(), Some(&good));
        assert!(bench.inputs.iter().all(|input| *input == good || *input == Input::Invalid), "{:?}", bench.inputs);
    }
}

#[test]
fn a_v1_0_device_skips_preoperate_and_is_served_interleaved() {
    let profile = Profile { revision: 0x10, capability: 0, ..Profile::new(4, 2) };
    let event = DeviceEvent { qualifier: 0, code: 0 };
    let mut bench = Bench::running(Settings::AUTOSTART, profile, sensor().with_event(event));
    assert!(bench.set_outputs(Some(&[0x12, 0x34])));
    bench.run_for(100);
    let transcript = bench.transcript();
    assert!(!transcript.contains("203695") && !transcript.contains("20369A"));
    assert!(transcript.contains("805D F164 827C F164 00621234 F164 805D"));
    assert_eq!(bench.events(), [(0x54, 0x6320)]);
}

#[test]
fn a_wrong_device_is_held_with_its_parameters_in_reach_unless_it_is_compatible() {
    let wanted = checking(Validation::CompatibleV11);
    let (modern, legacy) = (Profile::new(2, 0), Profile { revision: 0x10, ..Profile::new(2, 0) });
    for (settings, profile, code) in [
        (Settings { vendor_id: 310, ..wanted }, &modern, "1802"),
        (Settings { device_id: 76, ..wanted }, &modern, "1803"),
        (checking(Validation::CompatibleV10), &modern, "6001"),
        (wanted, &legacy, "6001"),
        (wanted, &Profile { capability: 0x05, ..Profile::new(2, 0) }, "1801"),
    ] {
        let mut bench = Bench::new(settings, profile.clone(), sensor());
        assert!(bench.fault().starts_with(code));
        assert_eq!(bench.ask(&Request::read(18, 0)).is_ok(), profile.revision == 0x11);
        bench.rack.unplug(1);
        bench.until(|bench| bench.stack.status == Some(PortStatus::NoDevice));
        assert_eq!(bench.inputs, []);
    }
    let successor = Profile { compatible_with: Some(76), ..modern };
    let bench = Bench::running(Settings { device_id: 76, ..wanted }, successor, sensor());
    assert!(matches!(bench.stack.status, Some(PortStatus::Operating(device)) if device.device_id.0 == 76));
}

#[test]
fn outputs_are_invalid_until_written_and_again_after_release_loss_or_shut_down() {
    let mut bench = Bench::running(Settings::AUTOSTART, Profile::new(2, 1), sensor());
    assert_eq!(bench.output(), None);
    assert!(bench.set_outputs(Some(&[9])) && bench.output() == Some(vec![9]));
    bench.run_for(20);
    assert_eq!(bench.stack.repeats(), None, "valid outputs must end with the agent");
    assert!(bench.set_outputs(None) && bench.output().is_none());
    bench.run_for(20);
    assert!(bench.stack.repeats().is_some());

    bench.set_outputs(Some(&[9]));
    bench.rack.unplug(1);
    assert!(!bench.set_outputs(Some(&[8])));
    bench.rack.plug(1, sensor());
    bench.run_for(1000);
    assert!(bench.stack.operating().is_some() && bench.output().is_none());

    bench.set_outputs(Some(&[9]));
    bench.sent.clear();
    bench.stack.shut_down();
    bench.run_for(2000);
    assert_eq!(bench.sent.iter().map(|(_, message)| message[3]).collect::<Vec<_>>(), [0x99, 0x5A]);
    assert_eq!(bench.output(), None);
}

#[test]
fn a_device_is_sent_back_to_switching_before_the_port_becomes_an_input() {
    let mut bench = plain();
    bench.stack.configure(Settings { mode: PortMode::Di, ..Settings::AUTOSTART });
    bench.run_for(600);
    assert_eq!((bench.sent.last().unwrap().1[2], bench.stack.next(bench.now)), (0x5A, Task::Rest));
    assert_eq!(bench.reports.last(), Some(&Report::Status(PortStatus::DigitalInput)));
}
