use axum::{
    Json, Router,
    http::{HeaderMap, StatusCode},
};
use serde_json::json;
use tokio::{net::TcpListener, sync::mpsc};

use super::*;
use crate::support::{Certificates, Process, free_port, peer, serve_http, until};

/// Text that would add a header, end the mail early, or break out of a JSON string.
const AWKWARD: &str = r#"[alarms."Öl \"heiß\"\r\nBcc: x@example.com"]
    signal = 'press/oil/temperature'
    above = 60
    description = "one\r\n.\r\n<b>two</b>"
"#;

struct MailServer(Process);

impl MailServer {
    async fn start(port: u16, security: &str, mechanism: &str, certificates: &Certificates) -> Self {
        let mut python = peer("aiosmtpd");
        python.args(["smtp_server.py", &port.to_string(), security, mechanism]);
        python.args(["server.pem", "server.key"].map(|name| certificates.path(name)));
        let mut process = Process::start(&mut python, certificates.path(&format!("{port}.log")).as_ref());
        process.word_after("listens on ").await;
        Self(process)
    }

    fn mails(&self) -> Vec<Value> {
        self.0.output().lines().filter_map(|line| line.strip_prefix("mail ")?.parse().ok()).collect()
    }

    async fn mail(&self, number: usize) -> Value {
        eventually("a mail", async || self.mails().get(number).cloned()).await
    }
}

fn mail_section(name: &str, server: &str, more: &str) -> String {
    let addresses = "from = 'Presse Süd <edge@example.com>'\nto = 'a@example.com; b@example.com'";
    format!("[notifications.{name}]\ntype = 'email'\nserver = '{server}'\ngroup = '1ms'\n{addresses}\n{more}\n")
}

async fn first_notification(agent: &Agent, fits: impl Fn(&Value) -> bool) -> Value {
    let first = async || Some(agent.get("/api/v1/notifications").await.1["notifications"][0].clone()).filter(&fits);
    eventually("the notification's state", first).await
}

#[tokio::test]
#[ignore = "needs aiosmtpd"]
async fn mail_arrives_plain_by_starttls_and_over_tls_and_its_text_stays_text() {
    let (oil, certificates) = (Oil::at(700).await, Certificates::new());
    let account = format!("ca_file = '{}'\nusername = 'edge'\npassword = 'pässword'", certificates.path("ca.pem"));
    let (mut config, mut servers) = (format!("{}{AWKWARD}", oil.config), Vec::new());
    for (scheme, security, mechanism) in
        [("smtp+plain", "plain", ""), ("smtp", "starttls", "LOGIN"), ("smtps", "tls", "PLAIN")]
    {
        let (port, is_secure) = (free_port(), security != "plain");
        config +=
            &mail_section(security, &format!("{scheme}://127.0.0.1:{port}"), if is_secure { &account } else { "" });
        servers.push((MailServer::start(port, security, mechanism, &certificates).await, is_secure));
    }
    let _agent = Agent::start(&config).await;
    for (server, is_secure) in servers {
        let mail = server.mail(0).await;
        let words = "ALARM Öl \"heiß\"  Bcc: x@example.com: press/oil/temperature is 70.0 °C, above 60 °C";
        assert_eq!(mail["headers"]["subject"], format!("[edge] {words}"));
        assert_eq!(mail["headers"]["from"], "Presse Süd <edge@example.com>");
        assert_eq!(json!([mail["tls"], mail["signed_in"], mail["type"]]), json!([is_secure, is_secure, "text/plain"]));
        assert_eq!((&mail["to"], mail["headers"].get("bcc")), (&json!(["a@example.com", "b@example.com"]), None));
        let text = mail["text"].as_str().unwrap().replace("\r\n", "\n");
        assert!(text.trim_end().ends_with(&format!("{words}\n  one  .  <b>two</b>")), "{text}");
    }
}

#[tokio::test]
#[ignore = "needs aiosmtpd"]
async fn a_test_says_what_is_wrong_and_nothing_is_sent_unprotected() {
    let (certificates, [plain, secure]) = (Certificates::new(), [free_port(), free_port()]);
    let plain_server = MailServer::start(plain, "plain", "", &certificates).await;
    let server = MailServer::start(secure, "starttls", "PLAIN", &certificates).await;
    let (url, ca) = (format!("smtp://127.0.0.1:{secure}"), format!("ca_file = '{}'", certificates.path("ca.pem")));
    let other = Certificates::new();
    let cases = [
        (mail_section("n0", &format!("127.0.0.1:{plain}"), &ca), "offers no STARTTLS"),
        (mail_section("n1", &url, &format!("ca_file = '{}'", other.path("ca.pem"))), "TLS failed"),
        (mail_section("n2", &url, &format!("{ca}\nusername = 'edge'\npassword = 'old'")), "password: 535"),
        (mail_section("n3", &url, &ca).replace("b@", "gone@"), "only some: the server refused gone@example.com: 550"),
    ];
    let agent = Agent::start(&cases.iter().map(|(section, _)| section.as_str()).collect::<String>()).await;
    for (number, (_, cause)) in cases.iter().enumerate() {
        let (_, answer) = post(&agent, &format!("notifications/n{number}/test"), json!({})).await;
        assert!(answer["error"]["message"].as_str().unwrap().contains(cause), "{answer}");
    }
    assert_eq!(server.mail(0).await["to"], json!(["a@example.com"]));
    assert_eq!((plain_server.mails().len(), server.mails().len()), (0, 1));
}

#[tokio::test]
#[ignore = "needs aiosmtpd"]
async fn mail_waits_out_a_dead_server_and_a_crash_and_then_comes_as_one() {
    let (oil, port) = (Oil::at(700).await, free_port());
    let mail = mail_section("shift", &format!("smtp+plain://127.0.0.1:{port}"), "");
    let mut agent = Agent::start(&format!("{}{OIL_HOT}{mail}", oil.config)).await;
    first_notification(&agent, |state| state["last_error"].to_string().contains("cannot connect")).await;
    oil.set(200, &agent).await;
    story(&agent, 2).await;
    agent.process.end("KILL").await;
    let certificates = Certificates::new();
    let server = MailServer::start(port, "plain", "", &certificates).await;
    agent.restart().await;
    let mail = server.mail(0).await;
    assert!(mail["headers"]["subject"].as_str().unwrap().ends_with("above 60.5 °C (and 1 more)"), "{mail}");
    assert!(mail["text"].as_str().unwrap().contains("Cleared oil-hot: press/oil/temperature is 20.0 °C"), "{mail}");
    let state = first_notification(&agent, |state| state["pending"] == 0).await;
    assert_eq!(json!([state["type"], state["sent"], state["last_error"]]), json!(["email", 2, null]));
}

#[tokio::test]
async fn a_webhook_is_retried_and_escalated_to_while_a_mail_server_hangs() {
    let (listener, silent) =
        (TcpListener::bind("127.0.0.1:0").await.unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let (address, (sender, mut posts)) = (listener.local_addr().unwrap(), mpsc::channel(64));
    let refusals = Arc::new(AtomicI16::new(1));
    let take = async move |headers: HeaderMap, Json(body): Json<Value>| {
        sender.send((headers["authorization"].clone(), body)).await.unwrap();
        if refusals.fetch_sub(1, Ordering::Relaxed) > 0 { StatusCode::BAD_GATEWAY } else { StatusCode::NO_CONTENT }
    };
    tokio::spawn(axum::serve(listener, Router::new().route("/hook", axum::routing::post(take))).into_future());

    let oil = Oil::at(700).await;
    let mail = mail_section("mail", &format!("smtp+plain://{}", silent.local_addr().unwrap()), "");
    let hook =
        format!("[notifications.hook]\ntype = 'webhook'\nurl = 'http://{address}/hook'\ntoken = 't'\nafter = '300ms'");
    let agent = Agent::start(&format!("{}{AWKWARD}{mail}{hook}", oil.config)).await;
    until("two attempts", async || posts.len() == 2).await;
    let (first, second) = (posts.recv().await.unwrap(), posts.recv().await.unwrap());
    assert_eq!((&first, first.0.to_str().unwrap()), (&second, "Bearer t"));
    let notice = &second.1["alarms"][0];
    assert_eq!(notice["name"], "Öl \"heiß\"\r\nBcc: x@example.com");
    assert_eq!(json!([notice["state"], notice["device"], notice["value"]]), json!(["escalated", "oil", 70.0]));
    first_notification(&agent, |state| state["sent"] == 1).await;
    assert_eq!(agent.metric(r#"fieldtap_notification_pending{notification="mail"}"#).await, Some(1.0));
}

#[tokio::test]
async fn a_webhook_goes_over_tls_and_only_to_a_trusted_server() {
    let (certificates, other) = (Certificates::new(), Certificates::new());
    let (listener, (sender, mut posts)) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), mpsc::channel(2));
    let address = listener.local_addr().unwrap();
    let app = Router::new().fallback(async move |Json(body): Json<Value>| sender.send(body).await.unwrap());
    tokio::spawn(serve_http(listener, app, Some(certificates.acceptor())));

    let hook = |name, trusted: &Certificates| {
        let ca = trusted.path("ca.pem");
        format!("notifications.{name} = {{ type = 'webhook', url = 'https://{address}/hook', ca_file = '{ca}' }}\n")
    };
    let agent = Agent::start(&(hook("right", &certificates) + &hook("wrong", &other))).await;
    let (_, refusal) = post(&agent, "notifications/wrong/test", json!({})).await;
    assert!(refusal["error"]["message"].as_str().unwrap().contains("certificate"), "{refusal}");
    assert_eq!(post(&agent, "notifications/right/test", json!({})).await.0, 200);
    assert_eq!((&posts.recv().await.unwrap()["notification"], posts.len()), (&json!("right"), 0));
}
