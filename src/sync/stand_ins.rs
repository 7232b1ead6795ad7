//! What a loom model uses in place of the types that loom lacks or cannot see into.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use super::{Acquire, AtomicBool, Mutex, Release};

/// Orders the value before its readers, as the real one does.
pub(crate) struct OnceLock<T> {
    is_set: AtomicBool,
    setting: Mutex<()>,
    value: std::sync::OnceLock<T>,
}

impl<T> OnceLock<T> {
    pub(crate) fn new() -> Self {
        Self {
            is_set: AtomicBool::new(false),
            setting: Mutex::default(),
            value: std::sync::OnceLock::new(),
        }
    }

    pub(crate) fn get(&self) -> Option<&T> {
        self.is_set.load(Acquire).then(|| self.value.get())?
    }

    pub(crate) fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        self.get().unwrap_or_else(|| {
            let _setting = self.setting.lock();
            let value = self.value.get_or_init(make);
            self.is_set.store(true, Release);
            value
        })
    }
}

loom::thread_local!(static LOCALS: RefCell<Vec<(usize, Rc<dyn Any>)>> = RefCell::default());

/// A thread-local. loom drops its own in a random order, after the thread has been joined and
/// perhaps after the statics. These are dropped newest first, before the join.
pub(crate) struct Local<T>(pub(crate) fn() -> T);

impl<T: 'static> Local<T> {
    pub(crate) fn with<R>(&'static self, code: impl FnOnce(&T) -> R) -> R {
        let key = std::ptr::from_ref(self).addr();
        let value = LOCALS.with(|locals| {
            let mut locals = locals.borrow_mut();
            let known = locals.iter().position(|(other, _)| *other == key);
            let index = known.unwrap_or_else(|| {
                locals.push((key, Rc::new(self.0())));
                locals.len() - 1
            });
            locals[index].1.clone()
        });
        code(value.downcast_ref().expect("a key has one type"))
    }

    pub(crate) fn try_with<R>(&'static self, code: impl FnOnce(&T) -> R) -> Result<R, ()> {
        Ok(self.with(code))
    }
}

/// loom's threads, with a `park` of our own: loom's shares its token with condition variables,
/// and forgets it when the thread waits for a lock.
pub(crate) mod thread {
    use std::io;
    use std::sync::Arc;

    pub(crate) use loom::thread::JoinHandle;

    use super::{LOCALS, Local};
    use crate::sync::{Condvar, Mutex};

    /// loom's default has no room for a panic's backtrace.
    const STACK_WORDS: usize = 1 << 15;

    static CURRENT: Local<Thread> = Local(Thread::default);

    #[derive(Clone, Default)]
    pub(crate) struct Thread(Arc<(Mutex<bool>, Condvar)>);

    impl Thread {
        pub(crate) fn unpark(&self) {
            let (token, given) = &*self.0;
            *token.lock() = true;
            given.notify_all();
        }
    }

    pub(crate) fn current() -> Thread {
        CURRENT.with(Thread::clone)
    }

    pub(crate) fn park() {
        let (token, given) = &*current().0;
        let mut token = token.lock();
        while !std::mem::take(&mut *token) {
            token = given.wait(token, None);
        }
    }

    pub(crate) struct Builder(loom::thread::Builder);

    impl Builder {
        pub(crate) fn new() -> Self {
            Self(loom::thread::Builder::new().stack_size(STACK_WORDS))
        }

        pub(crate) fn name(self, name: String) -> Self {
            Self(self.0.name(name))
        }

        pub(crate) fn stack_size(self, _bytes: usize) -> Self {
            self
        }

        pub(crate) fn spawn<T: Send + 'static>(
            self,
            code: impl FnOnce() -> T + Send + 'static,
        ) -> io::Result<JoinHandle<T>> {
            self.0.spawn(|| {
                let result = code();
                while let Some(local) = LOCALS.with(|locals| locals.borrow_mut().pop()) {
                    drop(local);
                }
                result
            })
        }
    }
}
