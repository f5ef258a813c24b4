//! The formats on the wire. All numbers are little-endian, except in socket addresses.

pub mod cip;
pub mod connection;
pub mod encapsulation;
pub mod identity;
pub mod items;
pub mod packet;

/// Where devices take explicit messages over TCP, and ListIdentity over UDP.
pub const PORT: u16 = 44_818;
/// Where class 1 packets go unless the receiver names another port.
pub const IO_PORT: u16 = 2222;

/// The bytes that are not read yet.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes(N)?.try_into().ok()
    }

    fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_le_bytes)
    }

    fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_le_bytes)
    }

    fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }
}
