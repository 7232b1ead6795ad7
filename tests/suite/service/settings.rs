//! The builder: invalid settings, threads and pinning.

use std::ops::RangeInclusive;
use std::sync::mpsc;
use std::thread;

use keylane::{Error, Executor, Pinning};

use crate::common::*;

#[test]
fn an_invalid_setting_is_an_error_that_names_it() {
    let invalid = [
        ("workers", builder().workers(0)),
        ("workers", builder().workers(usize::MAX)),
        ("capacity", builder().capacity(0)),
        ("capacity", builder().capacity(usize::MAX)),
        ("samples", builder().samples(0)),
        ("samples", builder().samples(usize::MAX)),
        ("key_range", builder().key_range(RangeInclusive::new(5, 4))),
        ("stack_size", builder().stack_size(1)),
        ("thread_name", builder().thread_name("a\0b")),
        ("Pinning::Cores", builder().pinning(Pinning::Cores(vec![]))),
    ];
    for (name, setup) in invalid {
        let result = setup.build();
        assert!(
            matches!(&result, Err(Error::Invalid(why)) if why.contains(name)),
            "{result:?}"
        );
    }
}

#[test]
fn the_default_is_a_worker_for_each_core_that_may_be_used() -> Outcome {
    assert_eq!(
        Executor::new()?.workers(),
        thread::available_parallelism().unwrap().get()
    );
    Ok(())
}

#[test]
fn workers_are_named_and_have_started_when_build_returns() -> Outcome {
    let _watchdog = watchdog();
    let (sender, started) = mpsc::channel();
    let report = move |index| {
        sender
            .send((index, thread::current().name().unwrap().to_owned()))
            .unwrap()
    };
    let _executor = builder()
        .workers(2)
        .thread_name("ledger")
        .on_start(report)
        .build()?;
    let mut started = Vec::from_iter(started.try_iter());
    started.sort();
    assert_eq!(started, [(0, "ledger-0".into()), (1, "ledger-1".into())]);
    Ok(())
}

#[test]
fn a_start_hook_that_panics_fails_the_build() {
    let _watchdog = watchdog();
    let result = builder()
        .on_start(|index| {
            if index == 0 {
                blow_up()
            }
        })
        .build();
    assert!(matches!(result, Err(Error::Panicked(_))));
}

#[test]
fn a_worker_has_the_stack_that_was_asked_for() -> Outcome {
    let _watchdog = watchdog();
    let executor = builder().workers(1).stack_size(32 << 20).build()?;
    let deep = executor.submit(0, |_| Ok(std::hint::black_box(&mut [1_u8; 4 << 20])[9]));
    assert_eq!(deep.wait()?, 1);
    Ok(())
}

fn pinned_cores(executor: &Executor) -> Vec<Option<usize>> {
    executor.stats().workers.iter().map(|it| it.core).collect()
}

#[test]
#[cfg(keylane_portable)]
fn where_pinning_fails_the_executor_runs_and_says_so() -> Outcome {
    let _watchdog = watchdog();
    for pinning in [Pinning::On, Pinning::Cores(vec![0])] {
        let executor = builder().workers(2).pinning(pinning).build()?;
        assert_eq!(pinned_cores(&executor), [None; 2]);
        assert_eq!(executor.submit(0, |_| Ok(7)).wait()?, 7);
    }
    Ok(())
}

#[test]
fn with_pinning_off_nothing_is_pinned() -> Outcome {
    let executor = builder().workers(2).pinning(Pinning::Off).build()?;
    assert_eq!(pinned_cores(&executor), [None; 2]);
    Ok(())
}

#[cfg(all(target_os = "linux", not(keylane_portable)))]
mod affinity {
    use super::*;

    fn mask() -> Vec<usize> {
        let cores = core_affinity::get_core_ids().unwrap();
        cores.iter().map(|core| core.id).collect()
    }

    fn assert_pinned_within(executor: &Executor, allowed: &[usize]) {
        for (key, core) in (0..).zip(pinned_cores(executor)) {
            let real = executor.submit(key, |_| Ok(mask())).wait().unwrap();
            assert_eq!(real, [core.unwrap()]);
            assert!(allowed.contains(&real[0]));
        }
    }

    #[test]
    fn two_executors_pin_their_workers_as_reported_and_never_the_caller() -> Outcome {
        let _watchdog = watchdog();
        let allowed = mask();
        let has_quota = thread::available_parallelism().unwrap().get() < allowed.len();
        for executor in [one_key_each(3).build()?, one_key_each(3).build()?] {
            match has_quota {
                true => assert_eq!(pinned_cores(&executor), [None; 3]),
                false => assert_pinned_within(&executor, &allowed),
            }
        }
        assert_eq!(mask(), allowed);
        Ok(())
    }

    #[test]
    fn workers_stay_inside_the_mask_of_a_pinned_builder() {
        let _watchdog = watchdog();
        // With two cores or more, this mask lacks CPU 0.
        let id = *mask().last().unwrap();
        let pinned = thread::spawn(move || {
            assert!(core_affinity::set_for_current(core_affinity::CoreId { id }));
            assert_eq!(Executor::new().unwrap().workers(), 1);
            for pinning in [Pinning::On, Pinning::Cores(vec![id])] {
                assert_pinned_within(&one_key_each(2).pinning(pinning).build().unwrap(), &[id]);
            }
            for outside in [id ^ 1, usize::MAX] {
                let result = builder().pinning(Pinning::Cores(vec![id, outside])).build();
                assert!(matches!(result, Err(Error::Invalid(_))));
            }
        });
        pinned.join().unwrap();
    }
}
