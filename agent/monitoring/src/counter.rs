//! Counts of edges and of operating hours, and the maintenance tasks that fall due on them.

use std::collections::BTreeMap;

use fieldtap_model::Value;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{alarm::Note, number::Number, rule::Level};

const MICROS_PER_MILLIHOUR: u64 = 3_600_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Counted {
    #[default]
    Edges,
    Hours,
}

impl Counted {
    fn scale(self) -> u8 {
        if self == Self::Hours { 3 } else { 0 }
    }

    pub fn unit(self) -> Option<&'static str> {
        (self == Self::Hours).then_some("h")
    }

    /// A number from the config in steps, which are edges or thousandths of an hour.
    pub fn steps(self, number: Number) -> i64 {
        (number.0 * 10f64.powi(self.scale().into())).round() as i64
    }

    fn steps_of_total(self, total: u64) -> i64 {
        (if self == Self::Hours { total / MICROS_PER_MILLIHOUR } else { total }) as i64
    }

    fn value(self, steps: i64) -> Value {
        Value::Decimal { digits: steps, scale: self.scale() }
    }
}

/// A signal `counters/NAME/value` that outlasts restarts. See [calculated signals](calculated.md).
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct CounterConfig {
    /// A condition, such as `"p > 5"` or `"out1"`.
    pub(crate) expression: String,
    /// The signal of each name in the expression, such as `{ p = "press/in/pressure" }`.
    pub(crate) inputs: BTreeMap<String, String>,
    /// How often the condition has become true, or for how many hours it has been.
    #[serde(default)]
    pub(crate) count: Counted,
    /// What the machine had counted before. It is added until the counter is reset.
    pub(crate) start: Option<Number>,
    /// The signal's title.
    pub(crate) description: Option<String>,
}

/// A task that falls due on a counter. It is a signal `maintenance/NAME/remaining`, and an alarm while it is due.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct TaskConfig {
    /// The name of the counter.
    pub(crate) counter: String,
    /// The hours or edges from one time to the next.
    pub(crate) every: Number,
    /// The level of its alarm.
    #[serde(default = "warning")]
    pub(crate) level: Level,
    /// What is to be done.
    pub(crate) description: Option<String>,
}

fn warning() -> Level {
    Level::Warning
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Count {
    pub counted: Counted,
    /// Edges or microseconds. It never goes back, so that a reset puts no maintenance off.
    pub total: u64,
    pub reset_at: Option<u64>,
    /// What the condition was when it last had a value. So a restart or a gap makes no edge up.
    pub was_true: Option<bool>,
}

impl Count {
    pub fn value(&self, start: Option<Number>) -> Value {
        let start = start.filter(|_| self.reset_at.is_none()).map_or(0, |start| self.counted.steps(start));
        self.counted.value(start + self.counted.steps_of_total(self.total.saturating_sub(self.reset_at.unwrap_or(0))))
    }
}

/// When a task was last done.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Service {
    pub counter: String,
    pub counted: Counted,
    /// The counter's `total` then, or when the task was made.
    pub total: u64,
    pub note: Option<Note>,
}

/// An entry of `GET /api/v1/maintenance`.
#[derive(Clone, Debug, Serialize)]
pub struct TaskView {
    name: String,
    description: Option<String>,
    counter: String,
    unit: Option<&'static str>,
    every: Value,
    used: Value,
    pub(crate) remaining: Value,
    due: bool,
    last_done: Option<Note>,
}

impl Service {
    pub fn view(&self, name: &str, config: &TaskConfig, count: &Count) -> TaskView {
        let counted = count.counted;
        let (every, used) =
            (counted.steps(config.every), counted.steps_of_total(count.total.saturating_sub(self.total)));
        TaskView {
            name: name.to_owned(),
            description: config.description.clone(),
            counter: config.counter.clone(),
            unit: counted.unit(),
            every: counted.value(every),
            used: counted.value(used),
            remaining: counted.value(every - used),
            due: used >= every,
            last_done: self.note.clone(),
        }
    }
}
