//! PROFINET: an observer and a controller.
