//! Modbus TCP frames and function codes. It is written by hand, so that it shares no library with the connector.

use std::{io, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::timeout,
};

use super::{
    Fault,
    registers::{Exception, ILLEGAL_ADDRESS, ILLEGAL_VALUE, Master},
    to_bytes, to_words,
};

const MAX_CONNECTIONS: usize = 8;
const IDLE: Duration = Duration::from_secs(60);
const OBJECTS: [&str; 7] =
    ["fieldtap simulator", "1340", "V1.001", "localhost", "Simulated IO-Link master", "1340", "MODBUS IO-Link Master"];

pub async fn serve(listener: TcpListener, master: Arc<Mutex<Master>>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        while connections.try_join_next().is_some() {}
        master.lock().traffic.connections += 1;
        if connections.len() < MAX_CONNECTIONS && stream.set_nodelay(true).is_ok() {
            let master = master.clone();
            connections.spawn(async move {
                let mut drove_outputs = false;
                let _ = converse(BufReader::new(stream), &master, &mut drove_outputs).await;
                if drove_outputs {
                    master.lock().fall_back();
                }
            });
        }
    }
}

async fn converse(
    mut stream: BufReader<TcpStream>,
    master: &Mutex<Master>,
    drove_outputs: &mut bool,
) -> io::Result<()> {
    let reboots = master.lock().reboots;
    loop {
        let mut header = [0; 7];
        timeout(IDLE, stream.read_exact(&mut header)).await??;
        let length = usize::from(u16::from_be_bytes([header[4], header[5]]));
        if header[2..4] != [0, 0] || !(2..=254).contains(&length) || master.lock().reboots != reboots {
            return Ok(());
        }
        let mut request = vec![0; length - 1];
        timeout(IDLE, stream.read_exact(&mut request)).await??;
        let is_output =
            matches!(request[..], [6 | 16, high, low, ..] if (599..8998).contains(&u16::from_be_bytes([high, low])));
        let fault = master.lock().take_fault(is_output);
        let result = match fault {
            Some(Fault::Drop) => return Ok(()),
            Some(Fault::Silent) => continue,
            Some(Fault::Failure) => Err(Exception(4)),
            _ => answer(&mut master.lock(), request[0], &request[1..]),
        };
        *drove_outputs |= is_output && result.is_ok();
        let mut reply = match result {
            Ok(data) => [&request[..1], &data].concat(),
            Err(Exception(code)) => vec![request[0] | 0x80, code],
        };
        if fault == Some(Fault::Short) && reply[0] == 3 {
            reply.truncate(reply.len() - 2);
            reply[1] -= 2;
        }
        header[4..6].copy_from_slice(&(reply.len() as u16 + 1).to_be_bytes());
        let mut frame = [&header[..], &reply].concat();
        match fault {
            Some(Fault::Unconfirmed) => return Ok(()),
            Some(Fault::Truncate) => return stream.write_all(&frame[..frame.len() / 2]).await,
            Some(Fault::Garbage) => frame[2..4].copy_from_slice(b"??"),
            Some(Fault::WrongTransaction) => frame[0] ^= 0x55,
            _ => {}
        }
        timeout(IDLE, stream.write_all(&frame)).await??;
    }
}

fn answer(master: &mut Master, function: u8, data: &[u8]) -> Result<Vec<u8>, Exception> {
    let head = to_words(data, 4, false);
    let read = |master: &mut Master| match head[1] {
        count @ 1..=125 => Ok([vec![2 * count as u8], to_bytes(&master.read(head[0], count.into())?, false)].concat()),
        _ => Err(ILLEGAL_VALUE),
    };
    let values = |count: u16, at: usize| match data.get(at..) {
        Some([length, values @ ..]) if count > 0 && [values.len(), (*length).into()] == [2 * usize::from(count); 2] => {
            Ok(to_words(values, count.into(), false))
        }
        _ => Err(ILLEGAL_VALUE),
    };
    match (function, data) {
        (3 | 4, [_, _, _, _]) => read(master),
        (6, [_, _, _, _]) => master.write(head[0], &head[1..2]).map(|()| data.to_vec()),
        (16, _) => master.write(head[0], &values(head[1], 4)?).map(|()| data[..4].to_vec()),
        (23, _) => master.write(head[2], &values(head[3], 8)?).and_then(|()| read(master)),
        (43, [14, code, first]) => identification(*code, *first),
        (3 | 4 | 6 | 43, _) => Err(ILLEGAL_VALUE),
        _ => Err(Exception(1)),
    }
}

fn identification(code: u8, first: u8) -> Result<Vec<u8>, Exception> {
    let ids = match (code, first) {
        (1, ..3) => first..3,
        (1, _) => 0..3,
        (2, ..7) => first..7,
        (2, _) => 0..7,
        (4, ..7) => first..first + 1,
        (4, _) => return Err(ILLEGAL_ADDRESS),
        _ => return Err(ILLEGAL_VALUE),
    };
    let mut reply = vec![14, code, 0x82, 0, 0, ids.len() as u8];
    for id in ids {
        let text = OBJECTS[usize::from(id)];
        reply.extend([id, text.len() as u8].into_iter().chain(text.bytes()));
    }
    Ok(reply)
}

impl Master {
    fn take_fault(&mut self, is_output: bool) -> Option<Fault> {
        let (kind, left) = self.fault.as_mut().filter(|(kind, _)| is_output || *kind != Fault::Unconfirmed)?;
        *left = left.checked_sub(1)?;
        Some(*kind)
    }
}
