//! An expression with the signals that it reads, and their newest values.

use std::collections::BTreeMap;

use fieldtap_model::{DeviceKey, Timestamp, Value};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Refusal, expression::Expression, number::rounded};

const MOST_DECIMALS: u8 = 9;

/// A signal `calculated/NAME/value`. See [calculated signals](calculated.md).
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct CalculatedConfig {
    /// Such as `"a - b"`.
    pub(crate) expression: String,
    /// The signal of each name in the expression, such as `{ a = "press/in/pressure" }`.
    pub(crate) inputs: BTreeMap<String, String>,
    /// The unit of the result.
    pub(crate) unit: Option<String>,
    /// The digits after the point, up to 9. Default: as many as 10 significant digits need.
    decimals: Option<u8>,
    /// The signal's title.
    pub(crate) description: Option<String>,
}

impl CalculatedConfig {
    pub(crate) fn check(&self) -> Result<(), Refusal> {
        if self.decimals.is_some_and(|decimals| decimals > MOST_DECIMALS) {
            return Err(("decimals", format!("it may be {MOST_DECIMALS} at most")));
        }
        crate::rule::description(&self.description).map(drop)
    }

    pub(crate) fn value(&self, result: f64) -> Value {
        let scaled = self.decimals.map(|scale| (rounded(result * 10f64.powi(scale.into()), 15).round(), scale));
        match scaled {
            Some((digits, scale)) if digits.abs() < 1e15 => Value::Decimal { digits: digits as i64, scale },
            _ if result.fract() == 0.0 => Value::Float64(result + 0.0),
            _ => Value::Float64(rounded(result, 10)),
        }
    }
}

/// The units that the inputs had when this formula first read them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Units {
    formula: String,
    inputs: BTreeMap<String, Option<String>>,
}

#[derive(Clone, Debug)]
pub struct Input {
    pub device: DeviceKey,
    pub signal: String,
    /// Whether it has come since the last result.
    pub is_fresh: bool,
    /// Why its values cannot be used.
    fault: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Formula {
    expression: Expression,
    pub inputs: Vec<Input>,
    /// NaN where an input has none.
    values: Vec<f64>,
    pub units: Units,
    /// The time of the newest input, if one has come since the last result.
    pub due: Option<Timestamp>,
}

impl Formula {
    pub fn new(text: &str, inputs: &BTreeMap<String, String>, unit: Option<&str>) -> Result<Self, Refusal> {
        let expression = Expression::parse(text).map_err(|reason| ("expression", reason))?;
        if expression.names().is_empty() {
            return Err(("expression", "it must use an input".to_owned()));
        }
        let input = |name: &String| {
            let path = inputs.get(name).ok_or_else(|| ("expression", format!("`{name}` is not one of the inputs")))?;
            match path.trim().split('/').collect::<Vec<_>>()[..] {
                [connector, device, signal] if ![connector, device, signal].contains(&"") && !path.contains('*') => {
                    let (device, signal) = (DeviceKey::new(connector, device), signal.to_owned());
                    Ok(Input { device, signal, is_fresh: false, fault: None })
                }
                _ => Err(("inputs", format!("{path:?} must name one signal, as connector/device/signal"))),
            }
        };
        let used: Vec<Input> = expression.names().iter().map(input).collect::<Result<_, _>>()?;
        if let Some(unused) = inputs.keys().find(|name| !expression.names().contains(name)) {
            return Err(("inputs", format!("the expression does not use `{unused}`")));
        }
        let units = Units { formula: serde_json::json!([text, inputs, unit]).to_string(), inputs: BTreeMap::new() };
        Ok(Self { expression, values: vec![f64::NAN; used.len()], inputs: used, units, due: None })
    }

    /// Takes the units on, if they are of this formula.
    pub fn recall(&mut self, units: Option<&Units>) {
        if let Some(units) = units.filter(|units| units.formula == self.units.formula) {
            self.units = units.clone();
        }
    }

    /// Gives whether the unit is the first of this input.
    pub fn set_unit(&mut self, place: usize, unit: &Option<String>) -> bool {
        let (input, known) = (&mut self.inputs[place], self.units.inputs.len());
        let first = self.units.inputs.entry(self.expression.names()[place].clone()).or_insert_with(|| unit.clone());
        let [was, is] = [&*first, unit].map(|unit| unit.as_deref().unwrap_or("no unit"));
        input.fault = (first != unit).then(|| {
            format!("{}/{} was in {was} and is now in {is}; adapt the expression", input.device, input.signal)
        });
        self.units.inputs.len() > known
    }

    /// Makes a fault of each input that has never come, since its name may be mistyped.
    pub fn miss_unknown_inputs(&mut self, time: Timestamp) {
        for (input, name) in self.inputs.iter_mut().zip(self.expression.names()) {
            if !self.units.inputs.contains_key(name) {
                input.fault = Some(format!("its input {}/{} has never come", input.device, input.signal));
                self.due = Some(time);
            }
        }
    }

    pub fn set(&mut self, place: usize, value: &Value, time: Timestamp) {
        self.values[place] = value.as_f64().filter(|number| number.is_finite()).unwrap_or(f64::NAN);
        (self.inputs[place].is_fresh, self.due) = (true, self.due.max(Some(time)));
    }

    pub fn fault(&self) -> Option<&String> {
        self.inputs.iter().find_map(|input| input.fault.as_ref())
    }

    /// The result, or the quality that says why there is none.
    pub fn evaluate(&mut self) -> Result<f64, &'static str> {
        self.inputs.iter_mut().for_each(|input| input.is_fresh = false);
        if self.fault().is_some() {
            Err("fault")
        } else if self.values.iter().any(|value| value.is_nan()) {
            Err("no_input")
        } else {
            self.expression.evaluate(&self.values).ok_or("invalid")
        }
    }
}
