use super::*;

fn set_to(serial: &str, value: &[u8]) -> Sensor {
    Sensor::new(identity(serial), |_, _| Some(vec![0, 0])).with_parameter(64, value)
}

fn backed_up(validation: Validation) -> Bench {
    Bench::running(checking(validation), Profile::new(2, 0), set_to("1", &[1, 2]))
}

fn stored(bench: &Bench) -> String {
    fieldtap_model::hex::encode(&Backup::encode(bench.stack.backup())[4..])
}

#[test]
fn a_replaced_device_gets_the_parameters_before_it_runs() {
    for validation in [Validation::BackupRestore, Validation::Restore] {
        let mut bench = backed_up(validation);
        assert_eq!(stored(&bench), "FFFF0000004D0000001800032A2A2A004000020102");
        bench.rack.plug(1, set_to("2", &[0, 0]));
        bench.inputs.clear();
        bench.until(|bench| !bench.inputs.is_empty());
        assert_eq!(bench.rack.slot(1).unwrap().device.as_mut().unwrap().read(64, 0), Ok(vec![1, 2]));
    }
}

#[test]
fn a_block_written_to_the_device_is_backed_up_or_undone_as_the_port_says() {
    for (validation, kept) in [(Validation::BackupRestore, [3, 4]), (Validation::Restore, [1, 2])] {
        let mut bench = backed_up(validation);
        for (index, data) in [(2, &[3][..]), (64, &[3, 4]), (2, &[5])] {
            bench.ask(&Request::write(index, 0, data)).unwrap();
        }
        bench.run_for(1000);
        assert_eq!(bench.ask(&Request::read(64, 0)), Ok(kept.to_vec()));
        assert!(stored(&bench).ends_with(&fieldtap_model::hex::encode(&kept)));
        assert!(matches!(bench.stack.status, Some(PortStatus::Operating(_))));
        assert!(bench.events().iter().all(|(_, code)| *code == 0xFF27));
    }
}

#[test]
fn a_device_that_cannot_be_restored_is_held_and_the_backup_is_kept() {
    let huge = (64..80).fold(set_to("2", &[]), |device, index| device.with_parameter(index, &[0; 200]));
    for (device, code) in
        [(set_to("2", &[0]), "180D"), (set_to("2", &[0, 0]).with_parameter(12, &[0, 2]), "180B"), (huge, "1809")]
    {
        let mut bench = backed_up(Validation::BackupRestore);
        let before = stored(&bench);
        bench.rack.plug(1, device);
        assert!(bench.fault().starts_with(code));
        assert_eq!(stored(&bench), before);
    }
}

#[test]
fn nothing_is_restored_without_allow_writes() {
    let mut bench = backed_up(Validation::Restore);
    bench.stack.limits.may_restore = false;
    bench.rack.plug(1, set_to("2", &[0, 0]));
    assert!(bench.fault().contains("allow_writes"));
    assert_eq!(bench.ask(&Request::read(64, 0)), Ok(vec![0, 0]));
}

#[test]
fn a_backup_outlasts_a_change_of_the_cycle_time_and_no_other() {
    let mut bench = backed_up(Validation::Restore);
    bench.stack.configure(Settings { cycle_time_us: 9000, ..checking(Validation::Restore) });
    assert!(bench.stack.backup().is_some());
    bench.stack.configure(checking(Validation::BackupRestore));
    assert!(bench.stack.backup().is_none());
}

#[test]
fn a_backup_reads_back_and_a_cut_one_is_refused() {
    let bench = backed_up(Validation::Restore);
    let octets = Backup::encode(bench.stack.backup());
    assert_eq!(Backup::decode(&octets).unwrap().as_ref(), bench.stack.backup());
    assert_eq!(Backup::decode(&Backup::encode(None)), Ok(None));
    assert!([5, 14, octets.len() - 1].iter().all(|length| Backup::decode(&octets[..*length]).is_err()));
}
