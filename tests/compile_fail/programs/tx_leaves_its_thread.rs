use keylane::Tx;

fn to_a_thread(tx: &mut Tx<'_>) {
    std::thread::scope(|threads| drop(threads.spawn(move || drop(tx))));
}

fn main() {}
