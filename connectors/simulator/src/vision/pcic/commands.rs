//! What the sensor does on each command.

use super::{NAME, PRODUCT, State};
use crate::vision::{Picture, layouter};

const INVALID: u32 = 100_000_004;

fn number(digits: &[u8]) -> Result<usize, u32> {
    str::from_utf8(digits).ok().and_then(|text| text.parse().ok()).ok_or(INVALID)
}

fn sized(data: &[u8]) -> Vec<u8> {
    [format!("{:09}", data.len()).as_bytes(), data].concat()
}

fn unsized_data(bytes: &[u8]) -> Result<&[u8], u32> {
    let (length, data) = bytes.split_at_checked(9).ok_or(INVALID)?;
    if number(length)? == data.len() { Ok(data) } else { Err(INVALID) }
}

impl State {
    pub(super) fn answer(&mut self, id: u32, ticket: &str, command: &[u8]) {
        if self.silent {
            return;
        }
        let letter = command.first().map(|letter| char::from(*letter));
        self.letters.extend(letter.filter(|letter| !self.letters.contains(*letter)));
        if let Some(part) = self.interjection.clone() {
            self.inspect(part);
        }
        let reply = self.run(id, command).unwrap_or_else(|code| {
            self.error = code;
            b"!".to_vec()
        });
        if let Some(client) = self.clients.get_mut(&id) {
            client.send(ticket, &reply);
            if let [b'v', b'0', version @ b'1'..=b'3'] = command {
                client.version = version - b'0';
            }
        }
    }

    /// An error is the code that `E?` then gives.
    fn run(&mut self, id: u32, command: &[u8]) -> Result<Vec<u8>, u32> {
        if command.ends_with(b"?") && command[0].is_ascii_uppercase() {
            return self.query(id, command);
        }
        let (camera, client) = (&mut self.camera, self.clients.get_mut(&id).ok_or(INVALID)?);
        match command {
            [b'a', digits @ ..] if digits.len() == 2 => {
                self.activate(number(digits)?).then_some(()).ok_or(101_013u32)?
            }
            b"b" | b"g0" | b"g1" | b"v01" | b"v02" | b"v03" => {}
            [b'c', rest @ ..] => client.layout = Some(serde_json::from_slice(unsized_data(rest)?).or(Err(INVALID))?),
            [b'd', _, _, _, _] => return Err(100_001_022),
            [b'f', rest @ ..] if rest.len() == 17 => {
                camera.focus = number(rest.strip_prefix(b"03001#00000").ok_or(100_001_019u32)?)? as u32;
            }
            [b'j', b'0', id @ b'0'..=b'9', rest @ ..] => drop(camera.strings.insert(*id, unsized_data(rest)?.to_vec())),
            [b'o', b'0', io @ (b'1' | b'2'), state] => self.io[usize::from(io - b'1')] = *state == b'1',
            [b'o', _, _, _] => return Err(100_001_004),
            [b'p', wants @ b'0'..=b'7'] => client.wants = wants - b'0',
            b"s" => (camera.passed, camera.failed) = (0, 0),
            b"t" => self.inspect(self.camera.next.clone()),
            _ => return Ok(b"?".to_vec()),
        }
        Ok(b"*".to_vec())
    }

    fn query(&mut self, id: u32, command: &[u8]) -> Result<Vec<u8>, u32> {
        if command == b"T?" {
            self.camera.inspect(self.camera.next.clone());
        }
        let (camera, client) = (&self.camera, self.clients.get(&id).ok_or(INVALID)?);
        let last = camera.last.as_ref().ok_or(100_001_007u32);
        let text = match command {
            b"A?" => {
                let all: String = (1..=camera.applications.len()).map(|number| format!("\t{number:02}")).collect();
                format!("{:03}\t{:02}{all}", camera.applications.len(), camera.active)
            }
            b"C?" => return Ok(sized(client.layout.as_ref().unwrap_or(camera.layout()).to_string().as_bytes())),
            b"E?" => format!("{:09}", self.error),
            b"F03001?" => format!("03001#00000{:+06}", camera.focus),
            [b'F', ..] => return Err(100_001_019),
            b"G?" => format!(
                "IFM ELECTRONIC\t{PRODUCT}\t{NAME}\t\t\t127.0.0.1\t255.0.0.0\t0.0.0.0\t02:00:00:00:00:01\t0\t80"
            ),
            b"H?" => "a A? b c C? d E? f F? g G? H? I? j J? L? o O? p s S? t T? v V?".to_owned(),
            b"I01?" | b"I02?" => {
                let is_wanted = |picture: &&Picture| matches!(picture, Picture::Jpeg(_)) == (command == b"I01?");
                let chunks: Vec<u8> = last?.pictures.iter().filter(is_wanted).flat_map(layouter::chunk).collect();
                return if chunks.is_empty() { Err(100_001_003) } else { Ok(sized(&chunks)) };
            }
            b"I10?" => return Ok(sized(&self.result_for(client, last?))),
            [b'I', ..] => return Err(100_001_003),
            [b'J', b'0', id, _] => return camera.strings.get(id).map(|data| sized(data)).ok_or(100_001_012),
            b"L?" => format!("{id:03}"),
            [b'O', b'0', io @ (b'1' | b'2'), _] => {
                format!("0{}{}", io - b'0', u8::from(self.io[usize::from(io - b'1')]))
            }
            [b'O', ..] => return Err(100_001_004),
            b"S?" => format!("{:010}\t{:010}\t{:010}", camera.passed + camera.failed, camera.passed, camera.failed),
            b"T?" => return Ok(self.result_for(client, last?)),
            b"V?" => format!("{:02} 01 03", client.version),
            _ => "?".to_owned(),
        };
        Ok(text.into_bytes())
    }
}
