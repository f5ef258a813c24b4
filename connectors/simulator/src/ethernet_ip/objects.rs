//! What the adapter answers to explicit messages.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    time::{Duration, Instant},
};

use super::{State, class1::Connection};

/// The general status, and the additional words.
type Refusal = (u8, Vec<u16>);

fn word(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn item(kind: u16, data: &[u8]) -> Vec<u8> {
    [&kind.to_le_bytes()[..], &(data.len() as u16).to_le_bytes(), data].concat()
}

fn socket_address(address: SocketAddr) -> Vec<u8> {
    let ip = if let IpAddr::V4(ip) = address.ip() { ip } else { Ipv4Addr::UNSPECIFIED };
    [&[0, 2][..], &address.port().to_be_bytes(), &ip.octets(), &[0; 8]].concat()
}

/// The kinds and numbers of a path's logical segments, without an electronic key.
fn segments(mut path: &[u8]) -> Option<Vec<(u8, u16)>> {
    let mut all = Vec::new();
    while let [kind, number, ..] = *path {
        let (segment, length) = match kind {
            0x34 => (None, 10),
            _ if kind & 1 == 1 => (Some((kind - 1, word(path, 2)?)), 4),
            _ => (Some((kind, number.into())), 2),
        };
        all.extend(segment);
        path = path.get(length..)?;
    }
    Some(all)
}

impl State {
    /// The attributes 1 to 7. The type is "generic device", and the product code is the simulator's own.
    fn identity(&self) -> [Vec<u8>; 7] {
        let name = self.settings.product.as_bytes();
        let (vendor, owned) = (self.settings.vendor_id.to_le_bytes(), u8::from(self.connection.is_some()));
        [
            vendor.to_vec(),
            vec![0x2B, 0],
            vec![1, 0],
            vec![1, 2],
            vec![owned, 0],
            vec![0x78, 0x56, 0x34, 0x12],
            [&[name.len() as u8], name].concat(),
        ]
    }

    pub(super) fn list_identity(&self, own: SocketAddr) -> Vec<u8> {
        [vec![1, 0], item(0x0C, &[vec![1, 0], socket_address(own), self.identity().concat(), vec![3]].concat())]
            .concat()
    }

    /// Takes and gives the payload of SendRRData. `None` if it is malformed.
    pub(super) fn explicit(&mut self, payload: &[u8], scanner: IpAddr) -> Option<Vec<u8>> {
        if (word(payload, 8)?, word(payload, 10)?, word(payload, 12)?) != (0, 0, 0xB2) {
            return None;
        }
        let (message, more) = payload.get(16..)?.split_at_checked(word(payload, 14)?.into())?;
        let port = match more {
            [0x01, 0x80, 16, 0, _, _, high, low, ..] => u16::from_be_bytes([*high, *low]),
            _ => 2222,
        };
        let [service, words, rest @ ..] = message else { return None };
        let (path, data) = rest.split_at_checked(2 * usize::from(*words))?;
        let result = self.service(*service, &segments(path)?, data, SocketAddr::new(scanner, port));
        let is_opened = *service == 0x54 && result.is_ok();
        let answer = match result {
            Ok(data) => [vec![service | 0x80, 0, 0, 0], data].concat(),
            Err((status, words)) => {
                let mut answer = vec![service | 0x80, 0, status, words.len() as u8];
                answer.extend(words.iter().flat_map(|word| word.to_le_bytes()));
                // A refusal of the connection manager repeats the connection's name.
                let name = if *service == 0x54 { data.get(10..18) } else { data.get(2..10) };
                answer.extend(name.filter(|_| status == 1).map(|name| [name, &[0, 0]].concat()).unwrap_or_default());
                answer
            }
        };
        let mut items = vec![item(0, &[]), item(0xB2, &answer)];
        items.extend(is_opened.then(|| item(0x8000, &socket_address((Ipv4Addr::UNSPECIFIED, self.io_port).into()))));
        Some([vec![0, 0, 0, 0, 0, 0, items.len() as u8, 0], items.concat()].concat())
    }

    fn service(
        &mut self,
        service: u8,
        path: &[(u8, u16)],
        data: &[u8],
        scanner: SocketAddr,
    ) -> Result<Vec<u8>, Refusal> {
        let (class, instance, attribute) = match *path {
            [(0x20, class), (0x24, instance)] => (class, instance, None),
            [(0x20, class), (0x24, instance), (0x30, attribute)] => (class, instance, Some(attribute)),
            _ => return Err((0x04, vec![])),
        };
        let size = |size: usize| (size as u16).to_le_bytes().to_vec();
        Ok(match (service, class, instance, attribute) {
            (0x01, 1, 1, None) => self.identity().concat(),
            (0x0E, 1, 1, Some(number @ 1..=7)) => self.identity()[usize::from(number) - 1].clone(),
            (0x0E, 4, 100 | 101, _) if !self.settings.readable => return Err((0x08, vec![])),
            (0x0E, 4, 100, Some(4)) => size(self.settings.output_size),
            (0x0E, 4, 101, Some(4)) => size(self.settings.input_size),
            (0x0E, 4, 101, Some(3)) => self.sensor.assembly(),
            (0x0E, 0xF5, 1, Some(6)) => self.host_name.clone(),
            (0x10, 0xF5, 1, Some(6)) => {
                self.host_name = data.to_vec();
                Vec::new()
            }
            (0x54, 6, 1, None) => return self.open(data, scanner),
            (0x4E, 6, 1, None) => {
                let is_named = |connection: &mut Connection| data.get(2..10) == Some(&connection.name);
                let name = self.connection.take_if(is_named).ok_or((1, vec![0x0107]))?.name;
                self.traffic.closed += 1;
                [&name[..], &[0, 0]].concat()
            }
            (0x0E, 1 | 0xF5, 1, _) | (0x0E, 4, 100 | 101, _) => return Err((0x14, vec![])),
            (0x10, 1, 1, _) | (0x10, 4, 100 | 101, _) => return Err((0x0E, vec![])),
            (_, 1 | 6 | 0xF5, 1, _) | (_, 4, 100 | 101, _) => return Err((0x08, vec![])),
            _ => return Err((0x05, vec![])),
        })
    }

    fn open(&mut self, data: &[u8], scanner: SocketAddr) -> Result<Vec<u8>, Refusal> {
        let (fixed, path) = data.split_first_chunk::<36>().ok_or((0x13, vec![]))?;
        let long = |at: usize| u32::from_le_bytes([fixed[at], fixed[at + 1], fixed[at + 2], fixed[at + 3]]);
        let [output, input] = [26, 32].map(|at| u16::from_le_bytes([fixed[at], fixed[at + 1]]));
        let (output_size, input_size) = (self.settings.output_size as u16 + 6, self.settings.input_size as u16 + 2);
        let (name, points) =
            (fixed[10..18].to_vec(), segments(path).filter(|_| path.len() == 2 * usize::from(fixed[35])));
        let refusal = match points.as_deref() {
            Some([(0x20, 4), (0x24, 1), (0x2C, 100), (0x2C, 101)]) => match &self.connection {
                Some(other) if other.name == name => vec![0x0100],
                Some(_) => vec![0x0106],
                None if fixed[34] & 0x7F != 1 || fixed[18] > 7 => vec![0x0103],
                None if output >> 13 & 3 != 2 => vec![0x0123],
                None if input >> 13 & 3 != 2 => vec![0x0124],
                None if output & 0x1FF != output_size => vec![0x0127, output_size],
                None if input & 0x1FF != input_size => vec![0x0128, input_size],
                None if long(22).min(long(28)) < 2000 => vec![0x0111],
                None => vec![],
            },
            Some([(0x20, 4), (0x24, _), (0x2C, 100), (0x2C, 101)]) => vec![0x0129],
            _ => vec![0x012F],
        };
        if !refusal.is_empty() {
            return Err((1, refusal));
        }
        let output_id = fastrand::u32(1..);
        let answer = [&output_id.to_le_bytes(), &fixed[6..18], &fixed[22..26], &fixed[28..32], &[0, 0]].concat();
        self.connection = Some(Connection {
            name,
            scanner,
            output_id,
            input_id: long(6),
            interval: Duration::from_micros(long(28).into()),
            watchdog: Duration::from_micros(long(22).into()) * (4 << fixed[18]),
            opened: Instant::now(),
            heard: None,
            count: None,
            // Close to the end, so that every test sees it wrap.
            sequence: u32::MAX - 5,
        });
        self.sensor.connect(self.settings.input_size.saturating_sub(8));
        self.traffic.opened += 1;
        Ok(answer)
    }
}
