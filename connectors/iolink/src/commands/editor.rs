//! What a parameter editor shows of a device: its menus, and its diagnosis in words.

use fieldtap_iodd::{Form, FormItem, Rights, Settings};
use fieldtap_model::{CommandError, CommandResult, ErrorKind};
use serde_json::{Value as Json, json};

use super::Target;
use crate::describe::read_conditions;

const DEVICE_STATUS: u16 = 36;
const DETAILED_DEVICE_STATUS: u16 = 37;
const STATES: [&str; 5] = ["ok", "maintenance_required", "out_of_specification", "functional_check", "failure"];

fn item(item: &FormItem) -> Json {
    let mut json = json!(item.meta);
    json["parameter"] = json!(item.variable.id);
    json["index"] = json!(item.variable.index);
    json["item"] = json!(item.item);
    json["description"] = json!(item.description);
    json["readable"] = json!(item.rights != Rights::Write);
    json["writable"] = json!(item.rights != Rights::Read);
    json["button"] = json!(item.button);
    json
}

fn form(form: &Form) -> Json {
    json!({"purpose": form.purpose, "path": form.path, "items": form.items.iter().map(item).collect::<Json>()})
}

impl Target {
    pub(super) async fn describe_parameters(&self) -> CommandResult {
        let iodd = self.iodd.as_ref().ok_or_else(|| {
            CommandError::new(ErrorKind::Unsupported, "this device has no IODD, so its parameters have no names")
        })?;
        let mut settings = Settings::new();
        for condition in iodd.form_conditions() {
            match read_conditions(&*self.master, self.port, iodd, [condition].into()).await {
                Ok(read) => settings.extend(read),
                // It only opens a menu. Reading or writing a value that it scales asks for it again, and fails.
                Err(error) if error.kind == ErrorKind::Refused => {}
                Err(error) => return Err(error),
            }
        }
        let settable = iodd.settable().map(|v| json!({"parameter": v.id, "index": v.index, "title": v.name}));
        Ok(json!({
            "menus": iodd.forms(&settings).iter().map(form).collect::<Json>(),
            "settable": settable.collect::<Json>(),
            "takes_blocks": iodd.takes_blocks,
        }))
    }

    /// Both indices are optional for a device.
    async fn read_optional(&self, index: u16) -> Result<Option<Vec<u8>>, CommandError> {
        match self.read(index, 0).await {
            Err(error) if error.kind == ErrorKind::Refused => Ok(None),
            result => result.map(Some),
        }
    }

    pub(super) async fn diagnose(&self) -> CommandResult {
        let status = self.read_optional(DEVICE_STATUS).await?.and_then(|data| STATES.get(usize::from(*data.first()?)));
        let pending = self.read_optional(DETAILED_DEVICE_STATUS).await?.unwrap_or_default();
        let event = |&[_qualifier, high, low]: &[u8; 3]| {
            let code = Some(u16::from_be_bytes([high, low])).filter(|code| *code != 0)?;
            let known = self.iodd.as_ref().map_or_else(|| fieldtap_iodd::standard_event(code), |iodd| iodd.event(code));
            Some(json!({
                "code": format!("0x{code:04X}"),
                "type": known.as_ref().map(|known| known.severity),
                "text": known.as_ref().map(|known| &known.name),
                "description": known.as_ref().and_then(|known| known.description.as_ref()),
            }))
        };
        Ok(json!({"status": status, "events": pending.as_chunks().0.iter().filter_map(event).collect::<Json>()}))
    }
}
