//! A chip select of an SPI bus, through spidev.

use std::{
    fs::File,
    io,
    path::{Path, PathBuf},
};

const MAGIC: u32 = b'k' as u32;
const MESSAGE: libc::Ioctl = libc::_IOW::<Transfer>(MAGIC, 0);
const WRITE_MODE: libc::Ioctl = libc::_IOW::<u8>(MAGIC, 1);

/// `struct spi_ioc_transfer`.
#[repr(C)]
struct Transfer {
    sent: u64,
    received: u64,
    length: u32,
    speed_hz: u32,
    delay_us: u16,
    bits_per_word: u8,
    defaults: [u8; 5],
}

const _: () = assert!(size_of::<Transfer>() == 32);

pub struct Spi {
    file: File,
    path: PathBuf,
    speed_hz: u32,
}

#[expect(unsafe_code, reason = "see `ioctl`")]
impl Spi {
    /// In mode 0, with the highest bit first.
    pub fn open(path: &Path, speed_hz: u32) -> io::Result<Self> {
        let file = super::open(path)?;
        // SAFETY: the request reads one byte.
        unsafe { super::ioctl(&file, WRITE_MODE, &mut 0u8) }
            .map_err(|error| super::explained(path, io::Error::other(format!("it is no SPI device ({error})"))))?;
        Ok(Self { file, path: path.to_owned(), speed_hz })
    }

    pub fn transfer(&mut self, octets: &mut [u8]) -> io::Result<()> {
        let address = octets.as_mut_ptr().expose_provenance() as u64;
        let mut transfer = Transfer {
            sent: address,
            received: address,
            length: octets.len() as u32,
            speed_hz: self.speed_hz,
            delay_us: 0,
            bits_per_word: 8,
            defaults: [0; 5],
        };
        // SAFETY: the addresses are those of `octets`, which outlives the call. spidev allows them to be the same.
        unsafe { super::ioctl(&self.file, MESSAGE, &mut transfer) }.map_err(|error| super::explained(&self.path, error))
    }
}
