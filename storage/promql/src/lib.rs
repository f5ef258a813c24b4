//! Evaluates PromQL over float samples.
