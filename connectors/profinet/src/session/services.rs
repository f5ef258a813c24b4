//! The commands that every PROFINET device takes.

use fieldtap_api::EventMode;
use fieldtap_model::{
    Access::{Configuration, Read},
    Command, CommandError, CommandResult, CommandSpec, ErrorKind, hex,
};
use serde::Deserialize;
use serde_json::{Map, Value as Json, json};

use super::{Absence, Finding, Session};
use crate::{
    commissioning,
    machine::call::Failure,
    wire::{
        Place,
        dcp::Change,
        diagnosis::Diagnosis,
        record::{self, Im0},
    },
};

pub const ALL: [CommandSpec; 6] = [
    CommandSpec::new("list_modules", Read, "PROFINET: gives the submodules of the connection."),
    CommandSpec::new("read_diagnosis", Read, "PROFINET: gives the diagnoses that are pending."),
    CommandSpec::new(
        "read_identification",
        Read,
        "PROFINET: gives I&M0 to 3, of the device or a `slot` and `subslot`.",
    ),
    CommandSpec::new(
        "write_identification",
        Configuration,
        "PROFINET: sets any of I&M's `function`, `location`, `date` and `descriptor`.",
    ),
    CommandSpec::new("read_record", Read, "PROFINET: reads the `index` of the device, or of a `slot` and `subslot`."),
    CommandSpec::new("write_record", Configuration, "PROFINET: writes `hex` to a record, named as for `read_record`."),
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Record {
    index: u16,
    hex: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Nothing {}

pub fn bytes(text: &str) -> Result<Vec<u8>, CommandError> {
    hex::decode(text).map_err(|error| CommandError::invalid(error.to_string()))
}

impl Session {
    /// Takes `slot`, `subslot` and `api` out of a command. The API is that of the submodule, if it is known.
    pub fn take_place(&self, command: &mut Command, usual: Place) -> Result<Place, CommandError> {
        #[derive(Deserialize)]
        struct Named {
            slot: Option<u16>,
            subslot: Option<u16>,
            api: Option<u32>,
        }
        let named: Named = command.parse()?;
        command.args.retain(|key, _| !["slot", "subslot", "api"].contains(&key.as_str()));
        let usual = named.slot.map_or(usual, |slot| Place { slot, ..Place::DEVICE });
        let (slot, subslot) = (usual.slot, named.subslot.unwrap_or(usual.subslot));
        let known = self.find(slot, subslot).map(|number| self.submodules[number].place.api);
        Ok(Place { slot, subslot, api: named.api.or(known).unwrap_or(0) })
    }

    /// `usual` is the submodule that a command means if it names none.
    pub async fn service(&self, usual: Place, command: &Command) -> CommandResult {
        if let Some(change) = commissioning::change(command) {
            return self.commission(change?).await;
        }
        let mut command = command.clone();
        match command.name.as_str() {
            "list_modules" => return command.parse().map(|Nothing {}| self.modules()),
            "read_diagnosis" => return self.diagnoses(command.parse()?).await,
            _ => {}
        }
        let place = self.take_place(&mut command, usual)?;
        match command.name.as_str() {
            "read_identification" => self.identification(place, command.parse()?).await,
            "write_identification" => self.write_identification(place, command.args).await,
            "read_record" | "write_record" => {
                self.record(place, command.name == "write_record", command.parse()?).await
            }
            name => Err(CommandError::unsupported(format!("this device does not take {name}"))),
        }
    }

    async fn commission(&self, change: Change) -> CommandResult {
        // An observer goes on until it finds the device gone.
        if change == Change::Flash || self.relation.is_none() {
            return self.device.set(&self.station, change).await;
        }
        self.must_have_no_outputs(None)?;
        let _last_word = self.last_word.lock().await;
        self.close().await;
        let result = self.device.set(&self.station, change).await;
        self.restart("the device was sent new settings").await;
        result
    }

    /// For what ends the connection, and with it every output.
    pub fn must_have_no_outputs(&self, except: Option<usize>) -> Result<(), CommandError> {
        let Some(driven) = self.outputs.lock().keys().copied().find(|it| Some(*it) != except) else { return Ok(()) };
        let place = self.submodules[driven].place;
        let message = format!("this starts the connection anew, which ends the outputs of {place}; release them first");
        Err(CommandError::new(ErrorKind::Conflict, message))
    }

    fn modules(&self) -> Json {
        let modules = self.submodules.iter().map(|it| {
            let problem = self.absence(it.place).map(|absence| match absence {
                Absence::Pulled => "it was pulled".to_owned(),
                Absence::Fault(reason) => reason,
            });
            json!({
                "slot": it.place.slot, "subslot": it.place.subslot, "api": it.place.api, "name": it.kind.names.name,
                "module_ident": format!("0x{:08X}", it.module_ident), "ident": format!("0x{:08X}", it.kind.ident),
                "input_length": it.kind.input_length(), "output_length": it.kind.output_length(), "problem": problem,
            })
        });
        json!({"modules": modules.collect::<Json>()})
    }

    async fn diagnoses(&self, Nothing {}: Nothing) -> CommandResult {
        let all = self.caller.read_as(Place::DEVICE, record::DIAGNOSIS, Diagnosis::parse_record).await;
        let data = |diagnosis| Finding { diagnosis, mode: EventMode::Appears }.data(self.device.gsdml());
        Ok(json!({"diagnoses": all.map_err(Failure::of_read)?.into_iter().map(data).collect::<Json>()}))
    }

    async fn record(&self, place: Place, is_write: bool, Record { index, hex }: Record) -> CommandResult {
        match hex.as_deref().map(bytes).transpose()? {
            None if !is_write => {
                Ok(json!({"hex": hex::encode(&self.caller.read(place, index).await.map_err(Failure::of_read)?)}))
            }
            Some(data) if is_write && data.len() <= record::LONGEST => {
                self.must_own()?;
                self.caller.write(place, index, &data).await.map(|()| json!({})).map_err(Failure::of_write)
            }
            _ => {
                Err(CommandError::invalid(format!("write_record alone takes hex, of up to {} bytes", record::LONGEST)))
            }
        }
    }

    async fn tags(&self, place: Place, number: u16, fields: &[(&str, usize)]) -> Result<Vec<String>, CommandError> {
        let parse = |data: &[u8]| record::tags(number, fields, data);
        self.caller.read_as(place, record::IM0 + number, parse).await.map_err(Failure::of_read)
    }

    async fn identification(&self, place: Place, Nothing {}: Nothing) -> CommandResult {
        let im0 = self.caller.read_as(place, record::IM0, Im0::parse).await.map_err(Failure::of_read)?;
        let mut answer = json!(im0);
        for (number, fields) in record::TAGS.into_iter().filter(|(number, _)| im0.supported >> number & 1 == 1) {
            for ((name, _), text) in fields.iter().zip(self.tags(place, number, fields).await?) {
                answer[name] = text.into();
            }
        }
        Ok(answer)
    }

    async fn write_identification(&self, place: Place, given: Map<String, Json>) -> CommandResult {
        self.must_own()?;
        let is_right = |(name, value): (&String, &Json)| {
            let field = record::TAGS.iter().flat_map(|(_, fields)| *fields).find(|(known, _)| known == name);
            let is_visible = |text: &str| text.bytes().all(|c| (b' '..=b'~').contains(&c));
            field.zip(value.as_str()).is_some_and(|((_, length), text)| text.len() <= *length && is_visible(text))
        };
        if given.is_empty() || !given.iter().all(is_right) {
            return Err(CommandError::invalid(
                "write_identification takes ASCII texts: function (up to 32 characters), location (22), date (16) and \
                 descriptor (54)",
            ));
        }
        for (number, fields) in record::TAGS {
            if fields.iter().any(|(name, _)| given.contains_key(*name)) {
                let old = fields.iter().zip(self.tags(place, number, fields).await?);
                let new = |((name, _), old): (&(&str, _), _)| {
                    given.get(*name).and_then(Json::as_str).map_or(old, str::to_owned)
                };
                let data = record::encode_tags(number, fields, &old.map(new).collect::<Vec<_>>());
                self.caller.write(place, record::IM0 + number, &data).await.map_err(Failure::of_write)?;
            }
        }
        Ok(json!({}))
    }
}
