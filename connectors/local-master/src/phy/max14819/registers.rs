//! The registers of the MAX14819. Where a channel has its own, this is channel A's, and B's follows it.

pub const READ: u8 = 0x80;

pub const FIFO: u8 = 0x00;
pub const FIFO_SIZE: usize = 64;

pub const INTERRUPT: u8 = 0x02;
pub const INTERRUPT_ENABLE: u8 = 0x03;
pub const WAKE_UP_DONE: u8 = 0x40;
/// These three are shifted left by the channel.
pub const TX_ERROR: u8 = 0x10;
pub const RX_ERROR: u8 = 0x04;
pub const RX_READY: u8 = 0x01;

pub const RX_LEVEL: u8 = 0x04;

pub const CQ_CONTROL: u8 = 0x06;
pub const RATE_SHIFT: u8 = 6;
pub const ESTABLISH: u8 = 0x20;
pub const TX_RESET: u8 = 0x08;
pub const RX_RESET: u8 = 0x04;
pub const CYCLE_TIMER_ON: u8 = 0x02;
pub const SEND: u8 = 0x01;

pub const CQ_ERROR: u8 = 0x08;

pub const MESSAGE_CONTROL: u8 = 0x0A;
pub const KEEP_MESSAGE: u8 = 0x08;
pub const INTERRUPT_PER_MESSAGE: u8 = 0x02;
pub const INVERT_CQ: u8 = 0x01;

pub const CHANNEL_STATUS: u8 = 0x0C;
pub const RESET: u8 = 0x80;
pub const FRAMER_ON: u8 = 0x40;
pub const SUPPLY_LIMITED: u8 = 0x04;
pub const SUPPLY_LOW: u8 = 0x02;
pub const CQ_FAULT: u8 = 0x01;

pub const CQ_CONFIG: u8 = 0x10;
pub const SINK_150_UA: u8 = 0x30;
pub const SINK_2_MA: u8 = 0x20;
pub const PUSH_PULL: u8 = 0x04;
pub const DRIVER_OFF: u8 = 0x02;

pub const CYCLE_TIMER: u8 = 0x12;

pub const DEVICE_DELAY: u8 = 0x14;
pub const REPLY_TIMER_ON: u8 = 0x43;

pub const SUPPLY: u8 = 0x18;
pub const SUPPLY_ON: u8 = 0x01;
/// Dynamic and longest blanking, or a device with a large input capacitor trips the limit.
pub const SUPPLY_BLANKING: u8 = 0x38;

pub const PINS: u8 = 0x1A;
pub const DI_LEVEL: u8 = 0x80;
pub const CQ_LEVEL: u8 = 0x40;
pub const TX_ENABLE: u8 = 0x20;
pub const TX_HIGH: u8 = 0x10;
pub const DI_SINK: u8 = 0x01;

pub const DRIVER_LIMIT: u8 = 0x1C;
pub const LIMIT_500_MA_WITH_RETRY: u8 = 0xD9;

pub const CLOCK: u8 = 0x1D;
pub const CRYSTAL_WITH_OUTPUT: u8 = 0x51;
pub const EXTERNAL_CLOCK: u8 = 0x4E;
pub const CLOCK_MISSING: u8 = 0x20;

pub const STATUS: u8 = 0x1E;
pub const THERMAL_SHUTDOWN: u8 = 0x08;

pub const REVISION: u8 = 0x1F;
pub const KNOWN_REVISIONS: [u8; 2] = [0x0A, 0x0E];
