//! A JetStream cluster of three nodes that loses one.

use std::time::Duration;

use async_nats::jetstream::{self, stream::Info};

use crate::support::{Agent, NatsServer, counting, eventually, free_port, press, until};

async fn info(node: &NatsServer) -> Option<Info> {
    let mut context = jetstream::new(node.client().await);
    context.set_timeout(Duration::from_secs(1));
    Some(context.get_stream("PLANT").await.ok()?.cached_info().clone())
}

async fn grows(node: &NatsServer) {
    let before = eventually("the stream", async || info(node).await).await.state.messages;
    until("more messages", async || info(node).await.is_some_and(|info| info.state.messages > before + 20)).await;
}

/// Waits until both other nodes have caught up with it.
async fn leader(node: &NatsServer) -> usize {
    eventually("three current copies", async || {
        let cluster = info(node).await?.cluster?;
        let current = cluster.replicas.iter().filter(|peer| peer.current && !peer.offline).count();
        cluster.leader.filter(|_| current == 2)?.strip_prefix('n')?.parse().ok()
    })
    .await
}

#[tokio::test]
#[ignore = "needs a server; tests/run installs it"]
async fn the_loss_of_the_leader_or_of_the_agents_node_loses_and_doubles_nothing() {
    let ports = [free_port(), free_port(), free_port()];
    let routes = ports.map(|port| format!("nats://127.0.0.1:{port}"));
    let mut nodes = Vec::new();
    for (n, port) in ports.iter().enumerate() {
        let settings =
            format!("server_name: n{n}\ncluster {{ name: c, listen: 127.0.0.1:{port}, routes: {routes:?} }}");
        nodes.push(NatsServer::start(&settings).await);
    }
    let urls: Vec<_> = nodes.iter().map(|node| format!("nats://127.0.0.1:{}", node.port)).collect();
    let section =
        format!("[publishers.out]\ntype = 'nats'\nurl = '{}'\nstream = 'PLANT'\nreplicas = 3", urls.join(","));
    let (_rack, _master, press) = press(counting()).await;
    let agent = Agent::start(&(press + &section)).await;
    grows(&nodes[0]).await;

    let first = leader(&nodes[0]).await;
    nodes[first].down();
    let witness = (first + 1) % 3;
    grows(&nodes[witness]).await;
    nodes[first].up().await;
    leader(&nodes[witness]).await;

    let log = agent.process.output();
    let second = (0..3).max_by_key(|n| log.rfind(&format!("connected to 127.0.0.1:{}", nodes[*n].port))).unwrap();
    nodes[second].down();
    let witness = &nodes[(second + 1) % 3];
    grows(witness).await;

    let committed = agent.history("press/oil/temperature").await;
    let mut stored = eventually("the last reading", async || {
        let mut messages = witness.stored("PLANT").await;
        messages.retain(|(subject, _)| subject == "fieldtap.edge.press.oil.data");
        let point =
            |m: &serde_json::Value| (m["time"].as_str().unwrap().to_owned(), m["values"]["temperature"].clone());
        let points: Vec<_> = messages.iter().map(|(_, message)| point(message)).collect();
        points.contains(committed.last().unwrap()).then_some(points)
    })
    .await;
    stored.truncate(committed.len());
    assert_eq!(stored, committed);
}
