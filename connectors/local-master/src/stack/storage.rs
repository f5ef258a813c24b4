//! Data storage: keeps a device's parameters, and gives them to its replacement.

use super::{
    Fault,
    page::Page,
    transfer::{Answer, Request},
};

/// What the standard demands that a master can hold for each port.
const CAPACITY: usize = 2048;
const HEADER: usize = 12;
const INDEX: u16 = 3;

const UPLOAD_START: u8 = 1;
const UPLOAD_END: u8 = 2;
const DOWNLOAD_START: u8 = 3;
const DOWNLOAD_END: u8 = 4;
const BREAK: u8 = 5;
const LOCKED: u8 = 0x06;
const UPLOAD_FLAG: u8 = 0x80;

const TOO_LARGE: u16 = 0x1809;
const OTHER_DEVICE: u16 = 0x180A;
const UNSPECIFIC: u16 = 0x180B;
pub const UPLOAD_FAILED: u16 = 0x180C;
const DOWNLOAD_FAILED: u16 = 0x180D;

#[derive(Clone, Debug, PartialEq, Eq)]
struct Parameter {
    index: u16,
    subindex: u8,
    data: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Backup {
    checksum: u32,
    pub vendor_id: u16,
    pub device_id: u32,
    function_id: u16,
    parameters: Vec<Parameter>,
}

impl Backup {
    /// The standard's data storage object. An empty store is a header of zeros.
    pub fn encode(backup: Option<&Self>) -> Vec<u8> {
        let Some(backup) = backup else { return vec![0; HEADER] };
        let mut octets = backup.checksum.to_be_bytes().to_vec();
        octets.extend(backup.vendor_id.to_be_bytes());
        octets.extend(backup.device_id.to_be_bytes());
        octets.extend(backup.function_id.to_be_bytes());
        for parameter in &backup.parameters {
            octets.extend(parameter.index.to_be_bytes());
            octets.extend([parameter.subindex, parameter.data.len() as u8]);
            octets.extend(&parameter.data);
        }
        octets
    }

    pub fn decode(octets: &[u8]) -> Result<Option<Self>, &'static str> {
        if octets.len() <= HEADER && octets.iter().all(|octet| *octet == 0) {
            return Ok(None);
        }
        let (header, mut rest) = octets.split_first_chunk::<HEADER>().ok_or("it is shorter than its header")?;
        if rest.len() > CAPACITY {
            return Err("it has more than 2048 bytes of parameters");
        }
        let mut parameters = Vec::new();
        while !rest.is_empty() {
            let cut = "it ends within a parameter";
            let (&[high, low, subindex, length], tail) = rest.split_first_chunk().ok_or(cut)?;
            let (data, tail) = tail.split_at_checked(length.into()).ok_or(cut)?;
            parameters.push(Parameter { index: u16::from_be_bytes([high, low]), subindex, data: data.to_vec() });
            rest = tail;
        }
        Ok(Some(Self {
            checksum: number(&header[..4]),
            vendor_id: number(&header[4..6]) as u16,
            device_id: number(&header[6..10]),
            function_id: number(&header[10..]) as u16,
            parameters,
        }))
    }
}

fn number(octets: &[u8]) -> u32 {
    octets.iter().fold(0, |sum, octet| sum << 8 | u32::from(*octet))
}

#[derive(Clone, Debug)]
enum Step {
    Size,
    State,
    Compare,
    UploadStart,
    List,
    Upload(usize),
    UploadChecksum,
    UploadEnd,
    DownloadStart,
    Download(usize),
    DownloadEnd,
    DownloadChecksum,
    Break(Fault),
}

pub enum Outcome {
    Unchanged,
    Uploaded(Backup),
    /// With the checksum that the device has now.
    Downloaded(Backup),
}

/// One comparison of a device with its backup, and the upload or download that follows from it.
pub struct Comparison {
    step: Step,
    /// The stored backup, or the one that is being read.
    backup: Backup,
    is_stored: bool,
    follows_device: bool,
    may_restore: bool,
}

impl Comparison {
    /// With `follows_device`, parameters that were changed at the device replace the backup.
    pub fn new(page: &Page, stored: Option<&Backup>, follows_device: bool, may_restore: bool) -> Result<Self, Fault> {
        let (vendor_id, device_id, function_id) = (page.vendor_id(), page.device_id(), page.function_id());
        let empty = Backup { checksum: 0, vendor_id, device_id, function_id, parameters: Vec::new() };
        let backup = stored.cloned().unwrap_or(empty);
        if (backup.vendor_id, backup.device_id) != (vendor_id, device_id) {
            return Err(Fault::new(OTHER_DEVICE, "the port's backup is of another type of device"));
        }
        Ok(Self { step: Step::Size, backup, is_stored: stored.is_some(), follows_device, may_restore })
    }

    pub fn is_downloading(&self) -> bool {
        matches!(self.step, Step::DownloadStart | Step::Download(_) | Step::DownloadEnd | Step::DownloadChecksum)
    }

    pub fn request(&self) -> Request {
        let command = |command| Request::write(INDEX, 1, &[command]);
        let parameters = &self.backup.parameters;
        match self.step {
            Step::State => Request::read(INDEX, 2),
            Step::Size => Request::read(INDEX, 3),
            Step::Compare | Step::UploadChecksum | Step::DownloadChecksum => Request::read(INDEX, 4),
            Step::List => Request::read(INDEX, 5),
            Step::Upload(at) => Request::read(parameters[at].index, parameters[at].subindex),
            Step::Download(at) => Request::write(parameters[at].index, parameters[at].subindex, &parameters[at].data),
            Step::UploadStart => command(UPLOAD_START),
            Step::UploadEnd => command(UPLOAD_END),
            Step::DownloadStart => command(DOWNLOAD_START),
            Step::DownloadEnd => command(DOWNLOAD_END),
            Step::Break(_) => command(BREAK),
        }
    }

    /// Gives the outcome once there is one.
    pub fn on_answer(&mut self, answer: Answer) -> Result<Option<Outcome>, Fault> {
        let data = match (answer, &self.step) {
            (_, Step::Break(fault)) => return Err(fault.clone()),
            (Ok(data), _) => data,
            (Err(error), Step::Size | Step::State | Step::Compare) => {
                let reason = format!("the device refuses data storage with IO-Link error 0x{error:04X}");
                return Err(Fault::new(UNSPECIFIC, reason));
            }
            (Err(error), _) => {
                let (code, what) =
                    if self.is_downloading() { (DOWNLOAD_FAILED, "restoring") } else { (UPLOAD_FAILED, "backing up") };
                let reason = format!("{what} the device's parameters failed with IO-Link error 0x{error:04X}");
                self.step = Step::Break(Fault::new(code, reason));
                return Ok(None);
            }
        };
        let too_large = || Fault::new(TOO_LARGE, "the device's parameters exceed the 2048 bytes of a backup");
        let state = data.first().copied().unwrap_or(0);
        self.step = match self.step {
            Step::Size if number(&data) as usize > CAPACITY => return Err(too_large()),
            Step::Size => Step::State,
            Step::State if state & LOCKED == LOCKED => {
                return Err(Fault::new(UNSPECIFIC, "data storage is locked in the device (index 12)"));
            }
            Step::State if !self.is_stored || (self.follows_device && state & UPLOAD_FLAG != 0) => Step::UploadStart,
            Step::State => Step::Compare,
            Step::Compare if number(&data) == self.backup.checksum => return Ok(Some(Outcome::Unchanged)),
            Step::Compare if self.may_restore => Step::DownloadStart,
            Step::Compare => {
                let reason = "the device's parameters differ from the backup; restoring them needs allow_writes = true";
                return Err(Fault::new(DOWNLOAD_FAILED, reason));
            }
            Step::UploadStart => Step::List,
            Step::List => {
                let entry = |e: &[u8]| Parameter { index: number(&e[..2]) as u16, subindex: e[2], data: Vec::new() };
                self.backup.parameters = data.chunks_exact(3).map(entry).take_while(|p| p.index != 0).collect();
                self.upload(0)
            }
            Step::Upload(at) => {
                self.backup.parameters[at].data = data.to_vec();
                let size: usize = self.backup.parameters.iter().map(|parameter| 4 + parameter.data.len()).sum();
                if size > CAPACITY { Step::Break(too_large()) } else { self.upload(at + 1) }
            }
            Step::UploadChecksum => {
                self.backup.checksum = number(&data);
                Step::UploadEnd
            }
            Step::UploadEnd => return Ok(Some(Outcome::Uploaded(self.backup.clone()))),
            Step::DownloadStart => self.download(0),
            Step::Download(at) => self.download(at + 1),
            Step::DownloadEnd => Step::DownloadChecksum,
            Step::DownloadChecksum | Step::Break(_) => {
                return Ok(Some(Outcome::Downloaded(Backup { checksum: number(&data), ..self.backup.clone() })));
            }
        };
        Ok(None)
    }

    fn upload(&self, at: usize) -> Step {
        if at < self.backup.parameters.len() { Step::Upload(at) } else { Step::UploadChecksum }
    }

    fn download(&self, at: usize) -> Step {
        if at < self.backup.parameters.len() { Step::Download(at) } else { Step::DownloadEnd }
    }
}
