//! Alarms, calculated signals, counters, maintenance tasks and the queues of notifications. No I/O and no clock.
//!
//! Read `engine` first: records and the time go in, and events, readings and state to be saved come out.

mod alarm;
mod alarms;
mod counter;
mod derived;
mod detector;
mod effects;
mod engine;
mod expression;
mod formula;
#[cfg(fuzzing)]
pub mod fuzz;
mod number;
mod outbox;
mod plan;
mod rule;
mod suggestion;
mod takers;
#[cfg(test)]
mod tests;

pub use alarm::{AlarmView, Note};
pub use alarms::{Action, Target};
pub use counter::{CounterConfig, TaskConfig, TaskView};
pub use effects::{Now, Output};
pub use engine::Engine;
pub use formula::CalculatedConfig;
pub use outbox::{Message, Notice, OutboxView, Routing};
pub use plan::{CONNECTORS, Fault, Plan, Sections};
pub use rule::{AlarmConfig, Level};
pub use suggestion::{Suggestion, suggest};

/// The key that is wrong, and why.
type Refusal = (&'static str, String);
