use keylane_workloads::vacation::{self, Database, Input, Item, Parameters, Reservation};

use crate::{assert_invalid, assert_rejected, on_all_executors};

const LOW: Parameters = Parameters::LOW_CONTENTION;
const HIGH: Parameters = Parameters::HIGH_CONTENTION;

fn generate(mut parameters: Parameters, relations: usize, tasks: usize) -> Input {
    (parameters.relations, parameters.tasks) = (relations, tasks);
    Input::generate(parameters).unwrap()
}

fn with_users(percent: usize) -> Parameters {
    let mut parameters = HIGH;
    parameters.user_percent = percent;
    parameters
}

fn items(database: &Database) -> impl Iterator<Item = &Item> {
    database.items.iter().flat_map(|table| table.values())
}

fn item_of(database: &mut Database, Reservation { item, .. }: Reservation) -> &mut Item {
    let table = &mut database.items[item.kind as usize];
    table.get_mut(&item.number).unwrap()
}

#[test]
fn both_versions_pass_the_check() {
    for input in [
        generate(LOW, 2_000, 8_000),
        generate(HIGH, 2_000, 8_000),
        generate(with_users(20), 100, 4_000),
        generate(HIGH, 1, 500),
        generate(LOW, 5, 0),
    ] {
        vacation::check(&input, &vacation::sequential(&input)).unwrap();
        on_all_executors(|executor| {
            vacation::check(&input, &vacation::parallel(executor, &input).unwrap()).unwrap();
        });
    }
}

#[test]
fn reservations_alone_give_one_result_while_stock_lasts() {
    let input = generate(with_users(100), 300, 3_000);
    let expected = vacation::sequential(&input);
    assert!(expected.reservations() > 3_000);
    assert!(items(&expected).all(|item| item.used < item.total));
    on_all_executors(|executor| {
        assert_eq!(vacation::parallel(executor, &input).unwrap(), expected);
    });
}

#[test]
fn an_item_that_sells_out_is_not_overbooked() {
    let input = generate(with_users(100), 200, 50_000);
    on_all_executors(|executor| {
        let database = vacation::parallel(executor, &input).unwrap();
        assert!(items(&database).any(|item| item.used == item.total));
        vacation::check(&input, &database).unwrap();
    });
}

#[test]
fn the_check_accepts_the_tasks_in_another_order() {
    for seed in 0..40 {
        let mut parameters = with_users(60);
        parameters.seed = seed;
        let input = generate(parameters, 40, 150);
        let mut database = input.database().clone();
        for task in input.tasks().iter().rev() {
            let Ok(()) = task.run(&mut database);
        }
        vacation::check(&input, &database).unwrap();
    }
}

#[test]
fn the_check_notices_a_lost_task_of_each_kind() {
    // In tables this large the tasks do not meet, so each one's effect is certain.
    let input = generate(with_users(40), 2_000, 16);
    let whole = vacation::sequential(&input);
    let mut faults = String::new();
    for lost in 0..input.tasks().len() {
        let mut database = input.database().clone();
        let (before, after) = input.tasks().split_at(lost);
        for task in before.iter().chain(&after[1..]) {
            let Ok(()) = task.run(&mut database);
        }
        assert_ne!(database, whole);
        faults += &vacation::check(&input, &database).unwrap_err().to_string();
    }
    for fault in ["lacks a reservation", "was not deleted", "has a stock of"] {
        assert!(faults.contains(fault), "{faults}");
    }
}

#[test]
fn the_check_rejects_damaged_results() {
    let input = generate(with_users(100), 50, 200);
    let result = vacation::sequential(&input);
    let (&customer, held) = (result.customers.iter().find(|(_, held)| !held.is_empty())).unwrap();
    let first = held[0];
    let reject = |fault, damage: &dyn Fn(&mut Database)| {
        let mut database = result.clone();
        damage(&mut database);
        assert_rejected(vacation::check(&input, &database), fault);
    };
    let replace = |fault, customer, held: &[Reservation]| {
        reject(fault, &|all| {
            drop(all.customers.insert(customer, held.into()))
        });
    };
    reject("but customers hold", &|all| item_of(all, first).used += 1);
    reject("has a stock of", &|all| item_of(all, first).total += 100);
    reject("at a price of", &|all| item_of(all, first).price += 10);
    reject("is missing", &|all| drop(all.customers.remove(&customer)));
    reject("never cost that", &|all| {
        all.customers.get_mut(&customer).unwrap()[0].price += 1;
    });
    replace("lacks a reservation", customer, &held[1..]);
    replace("twice", customer, &[first, first]);
    // Tasks touch only the first 60% of the customers.
    replace("no task would pick", 49, &[first]);
    replace("no task adds", 50, &[]);
}

#[test]
fn the_seed_chooses_the_input() {
    let run = |seed| {
        let mut parameters = HIGH;
        parameters.seed = seed;
        vacation::sequential(&generate(parameters, 50, 200))
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn parameters_out_of_range_are_refused() {
    let refuse = |cause, change: fn(&mut Parameters)| {
        let mut parameters = LOW;
        change(&mut parameters);
        assert_invalid(Input::generate(parameters), cause);
    };
    refuse("queries per task must be from 1", |it| it.queries = 0);
    refuse("percentage queried", |it| it.queried_percent = 0);
    refuse("user tasks", |it| it.user_percent = 101);
    refuse("relations", |it| it.relations = 0);
    refuse("relations", |it| it.relations = usize::MAX);
    refuse("number of tasks", |it| it.tasks = usize::MAX);
    refuse("tasks times queries", |it| it.queries = 1_000);
}
