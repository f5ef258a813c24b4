use std::sync::Arc;

use fieldtap_simulator::rfid::{Head, Setup, Tag};
use proptest::{collection::vec, prelude::*};
use serde_json::json;

use super::{Bench, seeded, setup};

#[test]
fn a_tag_has_its_dwell_time_and_stays_one_arrival_across_a_reconnect() {
    let head = Head::new(Setup::default());
    let mut bench = Bench::new(&head, setup(false, 20), json!({}));
    bench.poll(5);
    head.enter(Tag::numbered(1));
    bench.poll(10);
    bench.reconnect();
    bench.poll(15);
    head.enter(Tag::numbered(2));
    bench.poll(5);
    bench.reconnect();
    head.leave();
    bench.poll(100);
    assert_eq!(bench.all("tag_read", "uid"), json!(["00000001", "00000002"]));
    assert_eq!(bench.all("tag_left", "dwell_ms"), json!([500, null]));
    assert_eq!((bench.notes.len(), head.writes()), (0, 0));
}

#[test]
fn what_keeps_a_head_from_working_is_said_with_its_remedy() {
    for (head, interval, words) in [
        (Setup::default(), 100, "20ms or less"),
        (Setup { auto_start: false, ..Setup::default() }, 20, "auto-start on, or set allow_writes"),
        (Setup { expert: true, ..Setup::default() }, 100, "needs allow_writes = true"),
    ] {
        let mut bench = Bench::new(&Head::new(head), setup(false, interval), json!({}));
        bench.poll(5);
        let said: Vec<_> = bench.notes.iter().chain(&bench.fault).collect();
        assert!(said.len() == 1 && said[0].contains(words), "{said:?}");
    }
}

#[test]
fn an_error_or_data_in_the_wrong_form_is_one_event_and_no_tag() {
    for (head, words) in [
        (Setup { read_task: Some((116, 4)), ..Setup::default() }, "outside the memory"),
        (Setup { short_form: true, ..Setup::default() }, "tag_format"),
    ] {
        let head = Head::new(head);
        head.enter(Tag::numbered(0xD323_74BA));
        let mut bench = Bench::new(&head, setup(false, 20), json!({}));
        bench.poll(20);
        assert!(bench.events.len() == 1 && bench.all("rfid_error", "text").to_string().contains(words));
    }
}

#[test]
fn a_write_job_never_outlasts_its_command() {
    let write = json!({"command": "write_tag", "text": "12345678"});
    let mut automatic = Bench::new(&Head::new(Setup::default()), setup(true, 20), json!({}));
    assert!(automatic.command(write.clone()).unwrap_err().message.contains("auto-start"));

    let head = Head::new(Setup { auto_start: false, ..Setup::default() });
    let mut bench = Bench::new(&head, setup(true, 20), json!({}));
    assert!(bench.command(write).unwrap_err().message.contains("no tag"));
    head.enter(Tag::numbered(1));
    bench.poll(20);
    assert_eq!((head.tag(), bench.all("tag_read", "uid")), (Some(Tag::numbered(1)), json!(["00000001"])));
}

/// Its indexes and layouts are made up, as the driver must work with any.
const IODD: &str = r#"<IODevice xmlns="http://www.io-link.com/IODD/2010/10" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
<DocumentInfo version="V1.0" releaseDate="2026-01-01"/>
<ProfileBody><DeviceIdentity vendorId="1" deviceId="4195585" vendorName="test"/><DeviceFunction><VariableCollection>
<Variable id="V_A" index="900" accessRights="rw"><Datatype xsi:type="UIntegerT" bitLength="8">
<SingleValue value="7"><Name textId="short"/></SingleValue></Datatype><Name textId="form"/></Variable>
<Variable id="V_B" index="901" accessRights="rw"><Datatype xsi:type="RecordT" bitLength="16">
<RecordItem subindex="1" bitOffset="8"><SimpleDatatype xsi:type="UIntegerT" bitLength="8"/><Name textId="count"/></RecordItem>
<RecordItem subindex="2" bitOffset="0"><SimpleDatatype xsi:type="UIntegerT" bitLength="8"/><Name textId="start"/></RecordItem>
</Datatype><Name textId="write"/></Variable>
</VariableCollection><ProcessDataCollection/></DeviceFunction></ProfileBody>
<ExternalTextCollection><PrimaryLanguage xml:lang="en">
<Text id="short" value="Short form"/><Text id="form" value="Input Representation"/><Text id="write" value="Write Task"/>
<Text id="count" value="Number Of Bytes"/><Text id="start" value="Start Address"/>
</PrimaryLanguage></ExternalTextCollection></IODevice>"#;

#[test]
fn the_form_and_the_write_task_are_read_at_the_indexes_of_the_iodd() {
    let head = Head::new(Setup { auto_start: false, short_form: true, write_task: (8, 4), ..Setup::default() });
    head.enter(Tag::numbered(1));
    let mut described = setup(true, 20);
    described.iodd = Some(Arc::new(fieldtap_iodd::read_bytes("head.xml", IODD.as_bytes()).remove(0).unwrap()));
    let mut bench = Bench::new(&head, described, json!({}));
    bench.parameters = vec![(900, vec![7]), (901, vec![4, 8])];
    let wrong = bench.command(json!({"command": "write_tag", "address": 4, "text": "ABCD"}));
    assert!(wrong.unwrap_err().message.contains("4 bytes at address 8"));
    let right = bench.command(json!({"command": "write_tag", "address": 8, "text": "ABCD"}));
    assert_eq!((right, &head.tag().unwrap().memory[8..12]), (Ok(json!({"uid": "00000001"})), &b"ABCD"[..]));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn each_arrival_is_one_event(visits in vec((0..3u32, 3..9usize, any::<bool>()), 1..20), short: bool) {
        let head = Head::new(Setup { short_form: short, ..Setup::default() });
        let mut bench = Bench::new(&head, setup(false, 20), json!({"tag_format": if short { "short" } else { "long" }}));
        let mut arrivals = Vec::new();
        for (fixcode, polls, with_gap) in visits {
            if head.tag() != Some(Tag::numbered(fixcode)) {
                arrivals.push(format!("{fixcode:08X}"));
            }
            head.enter(Tag::numbered(fixcode));
            bench.poll(polls);
            if with_gap {
                head.leave();
                bench.poll(3);
            }
        }
        prop_assert_eq!(bench.all("tag_read", "uid"), json!(arrivals));
    }
}
