//! What the sensor's error codes mean (7).

use fieldtap_model::{Event, Severity};
use serde_json::json;

pub fn text(code: u32) -> &'static str {
    match code {
        0 => "no error",
        101_013 => "the sensor has no application with this number",
        101_022 => "the application number is invalid",
        101_048 => "the sensor is not in run mode",
        100_000_001 => "the sensor has too many connections",
        100_000_002 => "an internal D-Bus call failed",
        100_000_003 => "an internal error occurred",
        100_000_004 => "a parameter is invalid",
        100_000_005 => "the command is invalid",
        100_001_000 => "the application takes no trigger from the process interface",
        100_001_001 => "video mode takes no trigger from the process interface",
        100_001_002 => "no application is set up",
        100_001_003 => "the image id is invalid",
        100_001_004 => "the pin id is invalid",
        100_001_005 => "the pin is not set up for this",
        100_001_006 => "the conversion type is invalid",
        100_001_007 => "nothing has been triggered yet",
        100_001_008 => "a decoded frame was missed",
        100_001_009 => "no segments are left",
        100_001_010 => "command bit 4 was not reset",
        100_001_012 => "the logic layer has no such block",
        100_001_013 => "the sensor is in neither run nor simulation mode",
        100_001_014 => "the sensor is too hot for its view indicator",
        100_001_015 => "the button has no function",
        100_001_016 => "the button's function is already running",
        100_001_017 => "the button's function failed",
        100_001_018 => "the button's function cannot run in this state",
        100_001_019 => "the id of the temporary parameter is invalid",
        100_001_020 => "the temporary parameter is out of range",
        100_001_021 => "no session could be opened",
        100_001_022 => "the sensor has no view indicator",
        110_001_001 => "booting took too long",
        110_001_002 => "the software had a fatal error",
        110_001_003 => "the hardware is unknown",
        110_001_004 => "a fatal message of the diagnostic controller was lost",
        110_001_005 => "a warning of the diagnostic controller was lost",
        110_001_006 => "triggers come faster than they are processed",
        110_001_007 => "the Ethernet settings changed, and the connection will be closed",
        110_002_000 => "OUT3 (ready for trigger) has a short circuit",
        110_002_001 => "OUT1 has a short circuit",
        110_002_002 => "OUT2 has a short circuit",
        110_002_003 => "an output is fed in reverse",
        110_002_004 => "OUT4 has a short circuit",
        110_002_005 => "OUT5 has a short circuit",
        110_003_000 => "Vled is too high",
        110_003_001 => "Vled is too low",
        110_003_002 => "Vmod is too high",
        110_003_003 => "Vmod is too low",
        110_003_004 => "the mainboard's voltage is too high",
        110_003_005 => "the mainboard's voltage is too low",
        110_003_006 => "the supply voltage is too high",
        110_003_007 => "the supply voltage is too low",
        110_003_008 => "VFEMon raised an alarm",
        110_003_009 => "the PMIC supply raised an alarm",
        110_004_000 => "the illumination is too hot",
        120_000_001 => "the NTP server cannot be reached",
        120_000_002 => "NTP has an error",
        _ => "the manual does not list this code",
    }
}

/// The status of a command on a fieldbus or over IO-Link (4.3.1, Tab. 1).
pub fn status_text(status: u32) -> &'static str {
    match status {
        0 => "no error",
        1 => "the command is unknown",
        2 => "the command failed",
        3 => "the command's data is invalid",
        4 => "too many commands were given",
        _ => "the manual does not list this status",
    }
}

pub fn event(code: u32) -> Event {
    let severity = if code == 0 { Severity::Info } else { Severity::Error };
    Event::new("vision_error", severity, json!({"code": code, "text": text(code)}))
}
