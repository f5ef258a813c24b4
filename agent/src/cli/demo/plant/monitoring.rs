//! What the demo watches, calculates and counts.

use super::Plant;

const SECTIONS: &str = r#"
    [alarms.bearing-vibration]
    description = "The main bearing vibrates. Check its lubrication."
    signal = "press/bearing/velocity"
    warn_above = 2.8
    above = 4.5
    hysteresis = 0.3
    for = "2s"

    [alarms.oil-temperature]
    description = "The hydraulic oil is outside its working range. Run the press gently until it is back."
    signal = "press/oil/temperature"
    below = 10
    warn_below = 20
    warn_above = 55
    above = 60
    hysteresis = 0.5

    [alarms.device-offline]
    description = "A device does not answer. Check its cable and its supply."
    signal = "*/*"
    offline = true
    for = "5s"

    [calculated.bearing-heating]
    description = "Bearing above oil temperature"
    expression = "bearing - oil"
    inputs = { bearing = "press/bearing/temperature", oil = "press/oil/temperature" }
    unit = "K"
    decimals = 1

    [counters.pump-hours]
    description = "Operating hours of the pump"
    expression = "speed > 100"
    inputs = { speed = "pump/motor/speed" }
    count = "hours"
    start = 3412

    [counters.parts]
    description = "Parts pressed"
    expression = "p > 100"
    inputs = { p = "press/hydraulics/pressure" }
    start = 182400

    [maintenance.pump-filter]
    description = "Change the coolant filter"
    counter = "pump-hours"
    every = 500

    [maintenance.clean-die]
    description = "Clean and grease the die"
    counter = "parts"
    every = 50
"#;

pub fn add(plant: &mut Plant) {
    plant.rules += SECTIONS;
}
