//! The store on a simulated disk, which fails, tears and forgets.

mod crashes;
mod fuzz;
mod ledger;
mod simulated_disk;
#[path = "../../tests/store/watchdog.rs"]
mod watchdog;

use watchdog::watchdog;

type Random = rand::rngs::Xoshiro256PlusPlus;
