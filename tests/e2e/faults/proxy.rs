//! A bad link between the agent and a server on loopback.

use std::time::Duration;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    sync::watch,
    task::{JoinHandle, JoinSet},
};

const HOST: &str = "127.0.0.1:";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    Good,
    /// Connections are closed at once.
    Cut,
    /// Nothing passes, and nothing is closed. A connection that has met this never works again, as behind a firewall
    /// that has forgotten it.
    Hanging,
    /// So many bytes pass in each direction every 10 ms.
    Crawling(usize),
    /// A connection is closed after so many bytes in one direction, also within a message.
    Flapping(usize),
}

pub struct Proxy {
    link: watch::Sender<Link>,
    task: JoinHandle<()>,
}

impl Proxy {
    /// Stands before the first loopback address in a section of a config, and gives the section that leads through it.
    pub async fn before(section: &str) -> (Self, String) {
        let digits = section.split_once(HOST).unwrap().1.chars().take_while(char::is_ascii_digit);
        let server = format!("{HOST}{}", digits.collect::<String>());
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let section = section.replacen(&server, &listener.local_addr().unwrap().to_string(), 1);
        let (link, seen) = watch::channel(Link::Good);
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                while connections.try_join_next().is_some() {}
                connections.spawn(relay(client, server.clone(), seen.clone()));
            }
        });
        (Self { link, task }, section)
    }

    pub fn set(&self, link: Link) {
        self.link.send_replace(link);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn relay(mut client: TcpStream, server: String, link: watch::Receiver<Link>) -> std::io::Result<()> {
    let mut server = TcpStream::connect(server).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
    let mut watched = link.clone();
    let hangs = tokio::select! {
        biased;
        stop = watched.wait_for(|link| matches!(link, Link::Cut | Link::Hanging)) => stop.is_ok_and(|link| *link == Link::Hanging),
        _ = pass(from_client, to_server, &link) => false,
        _ = pass(from_server, to_client, &link) => false,
    };
    if hangs {
        // Only the agent's closing gets through, once the link is back. A master has few connections to spare.
        let _ = tokio::io::copy(&mut client, &mut tokio::io::sink()).await;
        let _ = watched.wait_for(|link| *link != Link::Hanging).await;
    }
    Ok(())
}

async fn pass(mut from: ReadHalf<'_>, mut to: WriteHalf<'_>, link: &watch::Receiver<Link>) -> std::io::Result<()> {
    let (mut buffer, mut while_flapping) = (vec![0; 16 << 10], 0);
    loop {
        let length = from.read(&mut buffer).await?;
        if length == 0 {
            return Ok(());
        }
        let mut rest = &buffer[..length];
        while !rest.is_empty() {
            let link = *link.borrow();
            let most = match link {
                Link::Crawling(bytes) => bytes,
                Link::Flapping(bytes) => bytes.saturating_sub(while_flapping),
                _ => rest.len(),
            };
            let piece = rest.split_off(..most.min(rest.len())).unwrap();
            to.write_all(piece).await?;
            match link {
                Link::Crawling(_) => tokio::time::sleep(Duration::from_millis(10)).await,
                Link::Flapping(_) if !rest.is_empty() => return Ok(()),
                Link::Flapping(_) => while_flapping += piece.len(),
                _ => {}
            }
        }
    }
}
