//! Pepperl+Fuchs RFID heads, behind any IO-Link master.
