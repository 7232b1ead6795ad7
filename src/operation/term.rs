//! A place or a value of any type, which can only be compared.

use std::any::Any;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

trait Symbol: Any + Send + Sync {
    fn equals(&self, other: &dyn Any) -> bool;
    fn feed(&self, hasher: &mut dyn Hasher);
}

impl<T: Hash + Eq + Send + Sync + 'static> Symbol for T {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }

    fn feed(&self, mut hasher: &mut dyn Hasher) {
        self.hash(&mut hasher);
    }
}

/// A term keeps the value itself, since equal hashes do not prove that values are equal.
#[derive(Clone)]
pub(crate) struct Term(Arc<dyn Symbol>);

impl Term {
    pub(crate) fn new(value: impl Hash + Eq + Send + Sync + 'static) -> Self {
        Self(Arc::new(value))
    }
}

impl PartialEq for Term {
    fn eq(&self, other: &Self) -> bool {
        Symbol::equals(&*self.0, &*other.0)
    }
}

impl Eq for Term {}

impl Hash for Term {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        Symbol::feed(&*self.0, hasher);
    }
}
