//! The head's own parameters that decide what its data means. Their indexes come from the user's IODD.

use std::sync::Arc;

use fieldtap_api::{Action, DriverIo, DriverSetup};
use fieldtap_iodd::{Iodd, Variable};
use fieldtap_model::snake_case;

use crate::{
    PortConfig,
    driver::is_ipt,
    tag::{Form, Range, TagType},
};

/// The one index that the manual gives (9.1). It holds only for the IPT.
const IPT_TAG_TYPE: u16 = 106;
/// As the manual's screenshots name them.
const TAG_TYPE: &str = "Tag Type";
const REPRESENTATION: &str = "Input Representation";
const READ_TASK: &str = "Read Task";
const WRITE_TASK: &str = "Write Task";

/// A read or write job of Easy mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    Fixcode,
    Memory(Range),
}

pub struct Settings {
    pub config: PortConfig,
    iodd: Option<Arc<Iodd>>,
    conditions: fieldtap_iodd::Settings,
    /// The name and index of each parameter that is read. A request's tag is its place here, plus one.
    wanted: Vec<(&'static str, u16)>,
    pending: usize,
    tag_type: Option<TagType>,
    form: Option<Form>,
    pub read_task: Option<Task>,
    pub write_task: Option<Task>,
}

impl Settings {
    pub fn new(config: &PortConfig, setup: &DriverSetup) -> Self {
        let index = |name| {
            let described = setup.iodd.as_ref().and_then(|iodd| Some(iodd.variable(name).ok()?.index));
            Some((name, described.or((name == TAG_TYPE && is_ipt(setup)).then_some(IPT_TAG_TYPE))?))
        };
        Self {
            config: config.clone(),
            iodd: setup.iodd.clone(),
            conditions: setup.settings.clone(),
            wanted: [TAG_TYPE, REPRESENTATION, READ_TASK, WRITE_TASK].into_iter().filter_map(index).collect(),
            pending: 0,
            tag_type: None,
            form: None,
            read_task: None,
            write_task: None,
        }
    }

    /// Anyone may have changed them, and no master tells of it.
    pub fn refresh(&mut self, io: &mut DriverIo) {
        if self.is_ready() {
            self.pending = self.wanted.len();
            let read =
                |(tag, (_, index)): (u32, &(&str, u16))| Action::ReadParameter { tag, index: *index, subindex: 0 };
            io.actions.extend((1..).zip(&self.wanted).map(read));
        }
    }

    pub fn is_ready(&self) -> bool {
        self.pending == 0
    }

    pub fn tag_type(&self) -> Option<TagType> {
        self.config.tag_type.or(self.tag_type)
    }

    pub fn form(&self) -> Form {
        self.config.tag_format.or(self.form).unwrap_or(Form::Long)
    }

    /// Whether the read job of Easy mode gives user memory.
    pub fn reads_memory(&self) -> bool {
        self.read_task.map_or(self.config.read_length.is_some(), |task| task != Task::Fixcode)
    }

    /// `data` is `None` where the head or the master refused.
    pub fn take(&mut self, tag: u32, data: Option<&[u8]>) {
        let Some(&(name, _)) = self.wanted.get(tag as usize - 1) else { return };
        self.pending = self.pending.saturating_sub(1);
        let items = data.and_then(|data| self.items(name, data)).unwrap_or_default();
        match name {
            TAG_TYPE => self.tag_type = data.and_then(TagType::from_bytes),
            REPRESENTATION => {
                let form = |item: &Item| {
                    [("short", Form::Short), ("long", Form::Long)]
                        .into_iter()
                        .find(|(word, _)| item.label.contains(word))
                };
                self.form = items.iter().find_map(form).map(|(_, form)| form).or(self.form);
            }
            READ_TASK => self.read_task = task(&items).or(self.read_task),
            _ => self.write_task = task(&items),
        }
    }

    fn items(&self, name: &str, data: &[u8]) -> Option<Vec<Item>> {
        let iodd = self.iodd.as_ref()?;
        let variable: &Variable = iodd.variable(name).ok()?;
        let (plan, mut values) = (iodd.parameter(variable, 0, &self.conditions).ok()?, Vec::new());
        plan.decode(data, &mut values).ok()?;
        let item = |((name, meta), value): (&(String, fieldtap_model::SignalMeta), fieldtap_model::Value)| Item {
            name: name.clone(),
            label: meta.states.get(&value.to_string()).map(|label| snake_case(label)).unwrap_or_default(),
            number: value.as_f64().map(|number| number as u16),
        };
        Some(plan.signals().iter().zip(values).map(item).collect())
    }
}

/// One value of a parameter, with its texts in snake case.
struct Item {
    name: String,
    label: String,
    number: Option<u16>,
}

fn task(items: &[Item]) -> Option<Task> {
    let item = |name: &str| items.iter().find(|item| item.name.contains(name));
    let is_fixcode = |area: &Item| ["uid", "fixcode"].iter().any(|word| area.label.contains(word));
    if item("memory_area").is_some_and(|area| is_fixcode(area) && !area.label.contains("user")) {
        return Some(Task::Fixcode);
    }
    Some(Task::Memory(Range { address: item("start_address")?.number?, length: item("number_of_bytes")?.number? }))
}
