use fieldtap_model::{Value, hex};
use proptest::{prelude::*, test_runner::RngSeed};
use serde_json::json;

use super::{inputs, load, shown};
use crate::{Condition, Iodd, Settings, WrongLength};

fn item(subindex: u8, offset: u32, name: &str, datatype: &str, choices: &str) -> String {
    format!(
        r#"<RecordItem subindex="{subindex}" bitOffset="{offset}">
          <SimpleDatatype xsi:type={datatype}>{choices}</SimpleDatatype><Name textId="{name}"/></RecordItem>"#
    )
}

fn record(bits: u32, items: &[String]) -> String {
    let items = items.concat();
    format!(
        r#"<ProcessDataCollection><ProcessData id="P"><ProcessDataIn id="In" bitLength="{bits}">
          <Datatype xsi:type="RecordT" bitLength="{bits}">{items}</Datatype>
        </ProcessDataIn></ProcessData></ProcessDataCollection>"#
    )
}

fn label(value: i32, name: &str) -> String {
    format!(r#"<SingleValue value="{value}"><Name textId="{name}"/></SingleValue>"#)
}

fn variable(datatype: &str) -> Iodd {
    load(&format!(
        r#"<VariableCollection><Variable id="V" index="64" accessRights="rw">{datatype}</Variable></VariableCollection>"#
    ))
}

#[test]
fn a_name_beside_a_range_is_a_special_code_and_one_without_is_a_label() {
    let measuring = format!(
        r#"<ValueRange lowerValue="-50" upperValue="100"/>{}{}
           <ValueRange lowerValue="101" upperValue="120"><Name textId="OL"/></ValueRange>"#,
        label(-128, "UL"),
        label(0, "Freezing")
    );
    let states = label(1, "On") + &label(2, "Worn");
    let items = [
        item(1, 8, "Level", r#""IntegerT" bitLength="8""#, &measuring),
        item(2, 0, "Level", r#""UIntegerT" bitLength="4""#, &states),
    ];
    let plan = inputs(&load(&record(16, &items)), &Settings::new());
    assert_eq!(shown(&plan, "80 02"), ["level=no value (UL)", "level_2=2"]);
    assert_eq!(shown(&plan, "66 01"), ["level=no value (OL)", "level_2=1"]);
    assert_eq!(shown(&plan, "00 00")[0], "level=0");
    assert_eq!(plan.signals()[1].1.states["2"], "Worn");
    assert_eq!(plan.decode(&[0; 3], &mut Vec::new()), Err(WrongLength { sent: 3, described: 2 }));
}

#[test]
fn every_simple_type_decodes_and_encodes_as_a_parameter() {
    for (datatype, data, value) in [
        (r#""BooleanT""#, "FF", json!(true)),
        (r#""IntegerT" bitLength="12""#, "FFFE", json!(-2)),
        (r#""UIntegerT" bitLength="24""#, "00010000", json!(65536)),
        (r#""UIntegerT" bitLength="64""#, "FFFFFFFFFFFFFFFF", json!(u64::MAX)),
        (r#""Float32T""#, "3DCCCCCD", json!(0.1)),
        (r#""StringT" fixedLength="16""#, "C3966C", json!("Öl")),
        (r#""OctetStringT" fixedLength="2""#, "00AB", json!("00AB")),
        (r#""TimeT""#, "9DFF440180000000", json!("1984-01-01T00:00:01.500Z")),
        (r#""TimeSpanT""#, "FFFFFFFE80000000", json!(-1.5)),
    ] {
        let iodd = variable(&format!("<Datatype xsi:type={datatype}/>"));
        let (plan, mut values) = (iodd.parameter(&iodd.variables[0], 0, &Settings::new()).unwrap(), Vec::new());
        plan.decode(&hex::decode(data).unwrap(), &mut values).unwrap();
        assert_eq!(json!(values[0]), value);
        assert_eq!(hex::encode(&plan.encode(&value, &vec![0; plan.length()]).unwrap()), data);
    }
}

#[test]
fn the_first_element_of_an_array_lies_in_the_highest_bits() {
    let iodd = variable(
        r#"<Datatype xsi:type="ArrayT" count="3"><SimpleDatatype xsi:type="IntegerT" bitLength="3"/></Datatype>"#,
    );
    let plan = iodd.parameter(&iodd.variables[0], 0, &Settings::new()).unwrap();
    assert_eq!(shown(&plan, "00BC"), ["v_1=2", "v_2=-1", "v_3=-4"]);
    assert_eq!(plan.encode(&json!({"v_2": 0}), &[0x00, 0xBC]).unwrap(), [0x00, 0x84]);
}

#[test]
fn a_float_that_is_no_number_gives_no_value() {
    let plan = inputs(&load(&record(32, &[item(1, 0, "F", r#""Float32T""#, "")])), &Settings::new());
    assert_eq!(shown(&plan, "7FC00000"), ["f=no value (invalid)"]);
}

fn thermometer() -> Iodd {
    let menu = |id, scaling| {
        format!(
            r#"<Menu id="{id}"><RecordItemRef variableId="V_ProcessDataInput" subindex="1" {scaling}/>
               <VariableRef variableId="V_Limit" {scaling}/></Menu>"#
        )
    };
    load(&format!(
        r#"<VariableCollection>
          <Variable id="V_Unit" index="64" defaultValue="0"><Datatype xsi:type="UIntegerT" bitLength="8">{}{}</Datatype></Variable>
          <Variable id="V_Limit" index="65"><Datatype xsi:type="IntegerT" bitLength="16">
            <ValueRange lowerValue="-500" upperValue="1500"/></Datatype></Variable>
        </VariableCollection>{}
        <UserInterface><MenuCollection>{}{}<Menu id="Top"><MenuRef menuId="Top"/>
          <MenuRef menuId="F"><Condition variableId="V_Unit" value="1"/></MenuRef>
          <MenuRef menuId="C"><Condition variableId="V_Unit" value="0"/></MenuRef></Menu></MenuCollection>
          <ObserverRoleMenuSet><ObservationMenu menuId="Top"/></ObserverRoleMenuSet></UserInterface>"#,
        label(0, "°C"),
        label(1, "°F"),
        record(16, &[item(1, 2, "T", r#""IntegerT" bitLength="14""#, "")]),
        menu("C", r#"gradient="0.1" unitCode="1001""#),
        menu("F", r#"gradient="0.18" offset="32" unitCode="1002""#),
    ))
}

#[test]
fn the_unit_setting_picks_the_scaling_from_the_menus() {
    let (iodd, unit) = (thermometer(), Condition { variable: "V_Unit".into(), subindex: 0 });
    assert_eq!(iodd.process_data_conditions(), [unit.clone()].into());
    assert_eq!(shown(&inputs(&iodd, &Settings::new()), "03C9"), ["t=24.2 °C"]);
    let fahrenheit = [(unit.clone(), iodd.parse_condition(&unit, "°F").unwrap())].into();
    assert_eq!(shown(&inputs(&iodd, &fahrenheit), "03C9"), ["t=75.56 °F"]);
    let unknown = iodd.process_data(crate::Direction::In, &[(unit, 7)].into());
    assert!(unknown.unwrap_err().to_string().contains("no scaling"));
}

#[test]
fn a_value_outside_its_range_or_enumeration_is_not_encoded() {
    let iodd = thermometer();
    let encode = |name, value| {
        let plan = iodd.parameter(iodd.variable(name).unwrap(), 0, &Settings::new()).unwrap();
        plan.encode(&value, &vec![0; plan.length()]).map_err(|error| error.to_string())
    };
    assert_eq!(encode("limit", json!(60.5)), Ok(vec![0x02, 0x5D]));
    assert_eq!(encode("limit", json!(150.1)), Err("V_Limit: 150.1 is not allowed; it takes -50.0 to 150.0".into()));
    for wrong in [json!(2), json!(0.5), json!(256), json!("K"), json!(null), json!(1e300)] {
        assert!(encode("unit", wrong).unwrap_err().contains("0 (°C), 1 (°F)"));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn an_integer_at_any_place_matches_wide_arithmetic(all: u128, offset in 0..64u32, bits in 2..=64u32) {
        let datatype = format!(r#""IntegerT" bitLength="{bits}""#);
        let plan = inputs(&load(&record(128, &[item(1, offset, "N", &datatype, "")])), &Settings::new());
        let expected = ((all << (128 - offset - bits)) as i128 >> (128 - bits)) as i64;
        let mut values = Vec::new();
        plan.decode(&all.to_be_bytes(), &mut values).unwrap();
        prop_assert_eq!(values, [Value::integer(expected)]);
        let others = all & !(((1 << bits) - 1) << offset);
        prop_assert_eq!(plan.encode(&json!({"n": expected}), &others.to_be_bytes()).unwrap(), all.to_be_bytes());
    }
}
