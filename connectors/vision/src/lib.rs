//! ifm vision sensors, over PCIC and over IO-Link.
