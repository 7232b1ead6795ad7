use keylane::{Children, Scope, Tx};

fn tx<'long: 'short, 'short>(tx: Box<Tx<'long>>) -> Box<Tx<'short>> {
    tx
}

fn scope<'long: 'short, 'short>(scope: &'short Scope<'long, 'static>) -> &'short Scope<'short, 'static> {
    scope
}

fn children<'long: 'short, 'short>(children: Children<'long, 'static>) -> Children<'short, 'static> {
    children
}

fn main() {}
