//! A vision sensor.
