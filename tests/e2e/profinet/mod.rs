//! PROFINET, in network namespaces.

mod namespaces {
    use std::net::UdpSocket;

    use crate::support::namespaces::Network;

    #[test]
    #[ignore = "needs network namespaces"]
    fn stations_are_wired_to_the_test() {
        let network = Network::enter();
        let (station, mut capture) = (network.station(2), network.capture());
        let far = station.within(|| UdpSocket::bind((station.address, 7)).unwrap());
        UdpSocket::bind("0.0.0.0:0").unwrap().send_to(b"hello", (station.address, 7)).unwrap();
        assert_eq!(far.recv_from(&mut [0; 8]).unwrap().1.ip(), Network::ADDRESS);
        station.set_plugged(false);
        station.set_plugged(true);
        capture.assert_well_formed("udp");
    }
}
