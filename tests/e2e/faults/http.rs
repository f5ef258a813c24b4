//! Clients that send too much, too slowly, too often, or guess.

use std::time::Duration;

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::{Instant, timeout},
};

use super::short_or_long;
use crate::{
    publishers::more_committed,
    support::{Agent, at_24_2, press, until},
};

const POST: &str = "POST /api/v1/devices/press/oil/commands HTTP/1.1\r\nHost: edge\r\n";
const TOKEN: &str = "Authorization: Bearer admin-token\r\n";

async fn say(agent: &Agent, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(agent.url.strip_prefix("http://").unwrap()).await.unwrap();
    // The agent may refuse before it has heard all.
    let _ = stream.write_all(text.as_bytes()).await;
    stream
}

/// The status of the answer. `None` if the connection is closed without one.
async fn answer(stream: &mut TcpStream) -> Option<u16> {
    let mut head = [0; 4096];
    let length = timeout(Duration::from_secs(60), stream.read(&mut head)).await.unwrap().ok()?;
    String::from_utf8_lossy(&head[..length]).split(' ').nth(1)?.parse().ok()
}

/// Each on a new connection.
async fn assert_in_service(agent: &Agent) {
    assert_eq!(answer(&mut say(agent, "GET /healthz HTTP/1.1\r\n\r\n").await).await, Some(200));
    let body = json!({"command": "read_parameter", "index": 18}).to_string();
    let command = format!("{POST}{TOKEN}Content-Length: {}\r\n\r\n{body}", body.len());
    assert_eq!(answer(&mut say(agent, &command).await).await, Some(200));
    more_committed(agent).await;
}

async fn start() -> (impl Sized, Agent) {
    let (_, master, press) = press(at_24_2()).await;
    let agent = Agent::start(&press).await;
    agent.shows("press/oil", "/status", "online").await;
    (master, agent)
}

#[tokio::test]
async fn huge_heads_and_bodies_are_refused_before_they_have_come() {
    let (_master, agent) = start().await;
    let announced = "Content-Length: 10000000000\r\n\r\n";
    for (request, status) in [
        (format!("{POST}{TOKEN}{announced}"), 413),
        (format!("{POST}{announced}"), 401),
        (format!("POST /api/v1/iodds HTTP/1.1\r\n{TOKEN}{announced}"), 413),
        (format!("PUT /api/v1/settings/alarms/a HTTP/1.1\r\n{TOKEN}{announced}"), 413),
        (format!("{POST}Cookie: {}", "x".repeat(65 << 10)), 431),
    ] {
        assert_eq!(answer(&mut say(&agent, &request).await).await, Some(status), "{request:.80}");
    }
    let chunk = format!("100000\r\n{}\r\n", " ".repeat(1 << 20));
    for token in ["", TOKEN] {
        let (mut endless, mut mib) =
            (say(&agent, &format!("{POST}{token}Transfer-Encoding: chunked\r\n\r\n")).await, 0);
        while endless.write_all(chunk.as_bytes()).await.is_ok() {
            mib += 1;
            // The limit, and what the kernel buffers.
            assert!(mib < 32 + 64);
        }
    }
    assert_in_service(&agent).await;
}

#[tokio::test]
async fn slow_clients_cannot_hold_all_connections() {
    let (_master, agent) = start().await;
    let mut stream = agent.request(Method::GET, "/api/v1/live").bearer_auth("admin-token").send().await.unwrap();
    // The agent waits the longest for the last of these.
    let beginnings = ["", "GET /metr", &format!("{POST}Content-Length: 100\r\n\r\n{{")];
    let mut slow = Vec::new();
    for beginning in beginnings.iter().cycle().take(90).chain([&beginnings[2]; 256]) {
        slow.push(say(&agent, beginning).await);
    }
    assert_in_service(&agent).await;
    let descriptors = || std::fs::read_dir(format!("/proc/{}/fd", agent.process.id())).unwrap().count();
    assert!(descriptors() < 256 + 50);
    assert_eq!(answer(&mut slow[0]).await, None);
    let now = fieldtap_model::Timestamp::now().to_string();
    until("a frame for the client that had a token", async || {
        let frame = stream.chunk().await.unwrap().unwrap();
        frame.strip_prefix(br#"data: {"time":""#).is_some_and(|time| time > now.as_bytes())
    })
    .await;
    if short_or_long(false, true) {
        join_all(slow.iter_mut().map(answer)).await;
        until("the connections to close", async || descriptors() < 50).await;
    }
}

#[tokio::test]
async fn guessed_tokens_are_slowed_down_and_a_valid_one_works_meanwhile() {
    let ((_master, agent), started, count) = (start().await, Instant::now(), short_or_long(40, 200));
    let guess = async |number| {
        Agent::send(agent.request(Method::GET, "/api/v1/devices").bearer_auth(format!("guess-{number}"))).await.0
    };
    for number in 0..11 {
        assert_eq!(guess(number).await, if number < 10 { 401 } else { 429 });
    }
    let (statuses, ()) = tokio::join!(join_all((0..count).map(guess)), assert_in_service(&agent));
    assert!(statuses.iter().all(|status| *status == 429));
    assert!(started.elapsed() >= Duration::from_millis(50) * count);
    assert_eq!(agent.process.output().matches("127.0.0.1 keeps sending wrong tokens").count(), 1);
}
