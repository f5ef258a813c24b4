//! One TCP connection to the master, with one request at a time.

use std::{borrow::Cow, io, time::Duration};

use fieldtap_api::LinkError;
use fieldtap_model::{CommandError, ErrorKind};
use tokio::{net::TcpStream, sync::Mutex, time::timeout};
use tokio_modbus::{
    ExceptionCode, Request, Response, Slave,
    client::{Client, Context, tcp},
    prelude::ReadCode,
};

use crate::Config;

const PORT: u16 = 502;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Nothing was sent.
    Connect,
    Timeout,
    /// The connection ended, or the reply cannot be used.
    Broken,
    /// The master answered with an exception.
    Refused,
}

#[derive(Debug)]
pub struct Failure {
    pub cause: Cause,
    pub message: String,
}

impl Failure {
    /// For a request that changes something.
    pub fn of_write(self) -> CommandError {
        match self.cause {
            Cause::Connect | Cause::Refused => self.into(),
            Cause::Timeout | Cause::Broken => outcome_unknown(&self.message),
        }
    }
}

pub fn outcome_unknown(cause: &str) -> CommandError {
    CommandError::new(ErrorKind::OutcomeUnknown, format!("{cause}, so the outcome is unknown; read the value back"))
}

impl From<Failure> for CommandError {
    fn from(Failure { cause, message }: Failure) -> Self {
        Self::new(if cause == Cause::Refused { ErrorKind::Refused } else { ErrorKind::Unavailable }, message)
    }
}

impl From<Failure> for LinkError {
    fn from(failure: Failure) -> Self {
        Self(failure.message)
    }
}

pub struct Link {
    address: String,
    unit: Slave,
    timeout: Duration,
    /// Kept open, since the master drops outputs to their fail-safe when it ends.
    connection: Mutex<Option<Context>>,
}

impl Link {
    pub fn new(config: &Config) -> Self {
        let address = config.address.with_default_port(PORT);
        Self { address, unit: Slave(config.unit_id), timeout: config.timeout.0, connection: Mutex::new(None) }
    }

    pub fn unusable(&self, why: &str) -> Failure {
        Failure { cause: Cause::Broken, message: format!("the reply of {} cannot be used: {why}", self.address) }
    }

    async fn connect(&self) -> io::Result<Context> {
        let stream = timeout(self.timeout, TcpStream::connect(&self.address)).await??;
        stream.set_nodelay(true)?;
        Ok(tcp::attach_slave(stream, self.unit))
    }

    async fn call(&self, request: Request<'_>) -> Result<Response, Failure> {
        let address = &self.address;
        let failure = |cause, message| Failure { cause, message };
        let mut kept = self.connection.lock().await;
        // It is put back only after a whole exchange, so that a late reply is never taken for the next one.
        let mut connection = match kept.take() {
            Some(connection) => connection,
            None => self.connect().await.map_err(|e| {
                failure(Cause::Connect, format!("cannot connect to {address}: {e}; check the address and the cable"))
            })?,
        };
        let reply = match timeout(self.timeout, connection.call(request)).await {
            Ok(Ok(reply)) => reply,
            Ok(Err(tokio_modbus::Error::Protocol(_))) => return Err(self.unusable("it answers another request")),
            Ok(Err(tokio_modbus::Error::Transport(e))) if e.kind() == io::ErrorKind::InvalidData => {
                return Err(self.unusable("it is not Modbus TCP"));
            }
            // At the end of the stream the library reports whichever error the thread had last.
            Ok(Err(_)) => return Err(failure(Cause::Broken, format!("the connection to {address} was lost"))),
            Err(_) => {
                return Err(failure(Cause::Timeout, format!("{address} did not answer within {:?}", self.timeout)));
            }
        };
        *kept = Some(connection);
        reply.map_err(|code| {
            let message = format!("{address} {} (exception {})", advice(code), u8::from(code));
            failure(Cause::Refused, message)
        })
    }

    pub async fn read(&self, first: u16, count: usize) -> Result<Vec<u16>, Failure> {
        match self.call(Request::ReadHoldingRegisters(first, count as u16)).await? {
            Response::ReadHoldingRegisters(words) if words.len() == count => Ok(words),
            _ => Err(self.unusable("it has the wrong number of registers")),
        }
    }

    pub async fn read_array<const N: usize>(&self, first: u16) -> Result<[u16; N], Failure> {
        self.read(first, N).await?.try_into().map_err(|_| self.unusable("it has the wrong number of registers"))
    }

    /// Sent once, whatever comes of it.
    pub async fn write(&self, first: u16, words: &[u16]) -> Result<(), Failure> {
        match self.call(Request::WriteMultipleRegisters(first, Cow::Borrowed(words))).await? {
            Response::WriteMultipleRegisters(at, count) if (at, count.into()) == (first, words.len()) => Ok(()),
            _ => Err(self.unusable("it confirms other registers")),
        }
    }

    /// The objects 0 to 6 of function 43 (9.3.9).
    pub async fn identification(&self) -> Result<[Option<String>; 7], Failure> {
        let mut objects: [Option<String>; 7] = Default::default();
        for code in [ReadCode::Basic, ReadCode::Regular] {
            let mut next = 0;
            while let Response::ReadDeviceIdentification(reply) =
                self.call(Request::ReadDeviceIdentification(code, next)).await?
            {
                for object in reply.device_id_objects {
                    if let Some(place) = objects.get_mut(usize::from(object.id)) {
                        *place = crate::registers::text(&object.value);
                    }
                }
                if !reply.more_follows || reply.next_object_id <= next {
                    break;
                }
                next = reply.next_object_id;
            }
        }
        Ok(objects)
    }
}

fn advice(code: ExceptionCode) -> &'static str {
    match code {
        ExceptionCode::IllegalFunction => "does not have this Modbus function; is it an AL1340?",
        ExceptionCode::IllegalDataAddress => "does not have these registers; is it an AL1340?",
        ExceptionCode::IllegalDataValue => "finds a value or the number of registers invalid",
        ExceptionCode::ServerDeviceFailure => "failed to do it; check its access rights, and restart it if this lasts",
        _ => "refused the request; check unit_id if a gateway is in between",
    }
}
