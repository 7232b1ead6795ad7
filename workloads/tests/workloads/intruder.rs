use keylane_workloads::intruder::{self, Flow, Parameters, Stream};

use crate::{assert_invalid, assert_rejected, on_all_executors};

fn parameters(attack_percent: usize, packets_max: usize, flows: usize) -> Parameters {
    let mut parameters = Parameters::SMALL;
    parameters.attack_percent = attack_percent;
    parameters.packets_max = packets_max;
    parameters.flows = flows;
    parameters
}

fn by_id(mut flows: Vec<Flow>) -> Vec<Flow> {
    flows.sort_by_key(|flow| flow.id);
    flows
}

#[test]
fn workers_find_what_one_thread_does() {
    for (packets_max, flows) in [(16, 2_000), (1, 100), (2_000, 3), (4, 1)] {
        let stream = Stream::generate(parameters(10, packets_max, flows)).unwrap();
        let expected = by_id(intruder::sequential(&stream));
        intruder::check(&stream, &expected).unwrap();
        on_all_executors(|executor| {
            let flows = intruder::parallel(executor, &stream).unwrap();
            intruder::check(&stream, &flows).unwrap();
            assert_eq!(by_id(flows), expected);
        });
    }
}

#[test]
fn the_stream_follows_its_parameters() {
    for (percent, attacks) in [(0, 0..=0), (30, 250..=350), (100, 1_000..=1_000)] {
        let stream = Stream::generate(parameters(percent, 4, 1_000)).unwrap();
        let flows = intruder::sequential(&stream);
        let found = flows.iter().filter(|flow| flow.is_attack).count();
        assert!(attacks.contains(&found), "{found} at {percent}%");

        let mut packets = [0; 1_000];
        (stream.packets().iter()).for_each(|packet| packets[packet.flow() as usize] += 1);
        assert_eq!(packets.iter().max(), Some(&4));
        assert!(!stream.packets().is_sorted_by_key(|packet| packet.flow()));
    }
}

#[test]
fn the_seed_chooses_the_stream() {
    let run = |seed| {
        let mut parameters = parameters(10, 8, 50);
        parameters.seed = seed;
        intruder::sequential(&Stream::generate(parameters).unwrap())
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn the_check_rejects_damaged_results() {
    let stream = Stream::generate(parameters(50, 16, 40)).unwrap();
    let reject = |fault, damage: fn(&mut Vec<Flow>)| {
        let mut flows = intruder::sequential(&stream);
        // An attack comes first, and a harmless flow last.
        flows.sort_by_key(|flow| !flow.is_attack);
        damage(&mut flows);
        assert_rejected(intruder::check(&stream, &flows), fault);
    };
    reject("never finished", |flows| flows.truncate(39));
    reject("twice", |flows| flows.push(flows[0].clone()));
    reject("never sent", |flows| flows[0].id = 40);
    reject("was missed", |flows| flows[0].is_attack = false);
    reject("false alarm", |flows| flows[39].is_attack = true);
    reject("differs", |flows| {
        flows[0].text = flows[0].text.chars().rev().collect();
    });
}

#[test]
fn parameters_out_of_range_are_refused() {
    for (parameters, cause) in [
        (parameters(101, 4, 9), "attacks must be from 0 to 100"),
        (parameters(10, 0, 9), "most packets"),
        (parameters(10, 65_536, 9), "most packets"),
        (parameters(10, 4, 0), "number of flows"),
        (parameters(10, 4, usize::MAX), "number of flows"),
        (parameters(10, 60_000, 60_000), "flows times packets"),
    ] {
        assert_invalid(Stream::generate(parameters), cause);
    }
}
