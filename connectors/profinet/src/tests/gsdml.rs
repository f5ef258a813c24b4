use std::io::{Cursor, Write};

use fastrand::Rng;
use fieldtap_model::{Value, hex};
use fieldtap_simulator::profinet::al1301_gsdml;
use serde_json::{Value as Json, json};
use zip::{ZipWriter, write::SimpleFileOptions};

use super::{bytes, mutated};
use crate::{
    fuzz,
    gsdml::{Gsdml, Selection, Submodule},
};

const HEATER: &str = r#"<?xml version="1.0" encoding="utf-8"?>
<ISO15745Profile><ProfileBody><DeviceIdentity VendorID="0xFFFF" DeviceID="0x0002"/><ApplicationProcess>
<DeviceAccessPointList><DeviceAccessPointItem ID="DAP" ModuleIdentNumber="1">
<UseableModules><ModuleItemRef ModuleItemTarget="M" AllowedInSlots="1..3" UsedInSlots="2"/></UseableModules>
<VirtualSubmoduleList><VirtualSubmoduleItem ID="D" SubmoduleIdentNumber="1"/></VirtualSubmoduleList>
</DeviceAccessPointItem></DeviceAccessPointList>
<ModuleList><ModuleItem ID="M" ModuleIdentNumber="0x20"><ModuleInfo><Name TextId="T1"/></ModuleInfo>
<VirtualSubmoduleList><VirtualSubmoduleItem ID="S" SubmoduleIdentNumber="0x21"><IOData><Input>
<DataItem DataType="Integer16" TextId="a"/><DataItem DataType="Float32" TextId="b"/>
<DataItem DataType="Unsigned64" TextId="c"/><DataItem DataType="VisibleString" Length="3" TextId="d"/>
<DataItem DataType="Unsigned8" TextId="e"><BitDataItem BitOffset="7" TextId="f"/></DataItem></Input></IOData>
<RecordDataList><ParameterRecordDataItem Index="2" Length="1"/>
<ParameterRecordDataItem Index="9" Length="8" TransferSequence="1"><Const ByteOffset="0" Data="0xFF,0x01"/>
<Ref DataType="BitArea" ByteOffset="0" BitOffset="2" BitLength="2" DefaultValue="1" ValueItemTarget="V" TextId="Mode"/>
<Ref DataType="Integer16" ByteOffset="2" DefaultValue="-2" AllowedValues="-40..200" TextId="Limit"/>
<Ref DataType="Float32" ByteOffset="4" DefaultValue="1.5" Changeable="false" TextId="Gain"/>
</ParameterRecordDataItem></RecordDataList></VirtualSubmoduleItem></VirtualSubmoduleList></ModuleItem></ModuleList>
<ValueList><ValueItem ID="V"><Assignments><Assign Content="2" TextId="T2"/></Assignments></ValueItem></ValueList>
<ExternalTextList><PrimaryLanguage><Text TextId="T1" Value="Ölheizung"/><Text TextId="T2" Value="Fast"/></PrimaryLanguage>
</ExternalTextList></ApplicationProcess></ProfileBody></ISO15745Profile>"#;

pub fn plan(file: &[u8], slots: Json) -> Result<Vec<Submodule>, String> {
    let selection: Selection = serde_json::from_value(slots).unwrap();
    Gsdml::from_bytes(file)?.access_points[0].plan(&selection)
}

fn zipped(files: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn records_have_their_defaults_or_the_chosen_values_and_come_in_their_sequence() {
    let records = |parameters: Json| {
        let plan = plan(HEATER.as_bytes(), json!({"2": {"parameters": parameters}}))?;
        Ok::<_, String>(
            plan[1].records.iter().map(|(index, data)| format!("{index}={}", hex::encode(data))).collect::<Vec<_>>(),
        )
    };
    assert_eq!(records(json!({})).unwrap(), ["9=F701FFFE3FC00000", "2=00"]);
    assert_eq!(records(json!({"mode": "fast", "Limit": -40})).unwrap()[0], "9=FB01FFD83FC00000");
    for (parameters, words) in [
        (json!({"Limit": 201}), "slot 2: subslot 1: \"Limit\" cannot be 201; it takes -40..200"),
        (json!({"Limit": 1.5}), "cannot be 1.5"),
        (json!({"Mode": 4}), "cannot be 4; it takes \"Fast\""),
        (json!({"Gain": 2}), "does not let \"Gain\" be changed"),
    ] {
        assert!(records(parameters).unwrap_err().contains(words), "{words}");
    }
}

#[test]
fn items_are_decoded_by_their_type_and_a_float_that_is_no_number_gives_none() {
    let kind = &plan(HEATER.as_bytes(), json!({})).unwrap()[1].kind;
    let mut values = Vec::new();
    for (item, data) in kind.inputs.iter().zip(["FF85", "7FC00000", "FFFFFFFFFFFFFFFF", "4F4B20", "80"]) {
        item.decode(Ok(&bytes(data)), &mut values);
    }
    let expected =
        [Value::integer(-123), Value::missing("invalid"), Value::Unsigned(u64::MAX), Value::Text("OK".into())];
    assert_eq!((values, kind.input_length()), ([&expected[..], &[Value::Bool(true)]].concat(), 18));
}

#[test]
fn a_file_is_read_however_it_was_saved_or_packed() {
    let latin = HEATER.replace("utf-8", "ISO-8859-1").chars().map(|c| c as u8).collect();
    let wide = format!("\u{FEFF}{HEATER}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let archive = zipped(&[
        ("GSD/GSDML-V2.4-Acme-Heater-20200101.xml", "old"),
        ("GSD\\gsdml-V2.35-Acme-Heater-20240101-120000.XML", HEATER),
        ("__MACOSX/._GSDML-V2.4-Acme-Heater-20250101.xml", "attributes"),
        ("GSDML-0001-0002-Heater.bmp", "picture"),
    ]);
    for file in [format!("\u{FEFF}\n{}", HEATER.replace('\n', "\r\n")).into_bytes(), latin, wide, archive] {
        let slots: Vec<_> =
            plan(&file, json!({"3": {"module": "ölheizung"}})).unwrap().iter().map(|it| it.place.slot).collect();
        assert_eq!(slots, [0, 2, 3]);
    }
}

#[test]
fn a_file_that_cannot_be_used_says_why() {
    let two = zipped(&[("GSDML-V2.4-A-B-20200101.xml", HEATER), ("GSDML-V2.4-A-C-20200101.xml", HEATER)]);
    for (file, words) in [
        (two, "it describes several devices"),
        (zipped(&[("readme.txt", "")]), "it holds no file named GSDML-"),
        (zipped(&[("GSDML-V2.4-A-B.xml", &" ".repeat(33 << 20))]), "larger than the limit of 32 MiB"),
        ("<a>".repeat(100_000).into(), "nests deeper"),
        (HEATER.replace("\"0x20\"", "\"twenty\"").into(), "<ModuleItem> in line 7 has a wrong ModuleIdentNumber"),
        (HEATER.replace("Integer16\" TextId", "Quaternion\" TextId").into(), "has the type \"Quaternion\""),
        (HEATER.replace("Length=\"8\"", "Length=\"7\"").into(), "\"Gain\" does not fit record 9"),
        (HEATER.replace("UsedInSlots=\"2\"", "UsedInSlots=\"1..32767\"").into(), "the limits are 128 submodules"),
    ] {
        let error = plan(&file, json!({})).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn no_damage_to_a_file_causes_a_panic() {
    let mut random = Rng::with_seed(6);
    let archive = zipped(&[("GSDML-V2.4-A-B.xml", HEATER)]);
    for (file, rounds) in [(HEATER.as_bytes(), 1500), (al1301_gsdml().as_bytes(), 30), (&archive, 200)] {
        assert!(fuzz::gsdml(file));
        (0..rounds).for_each(|_| _ = fuzz::gsdml(&mutated(file, &mut random)));
    }
}
