//! The store, its settings, and what its threads share.

use std::fmt;
use std::hash::Hash;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use keylane::{TxLog, snapshot};

use crate::catalog::Catalog;
use crate::disk::{Disk, Folder};
use crate::format::change::{Body, Change};
use crate::format::frame::FrameFile;
use crate::format::manifest::{FileRef, Manifest};
use crate::progress::{Progress, lock};
use crate::recovery::recover;
use crate::writer::Writer;
use crate::{Error, Storable, StoredCell, StoredHashMap, StoredTreeMap, Synced};

/// How many bytes of changes may wait for the writer before transactions are slowed.
const BACKLOG_BYTES: usize = 16 << 20;

pub(crate) struct Shared {
    pub(crate) disk: Arc<dyn Disk>,
    pub(crate) salt: u64,
    pub(crate) manifest: Mutex<Manifest>,
    pub(crate) catalog: Catalog,
    pub(crate) log: TxLog<Change<Body>>,
    pub(crate) progress: Arc<Progress>,
}

impl Shared {
    pub(crate) fn data_file(&self, file: FileRef) -> FrameFile {
        FrameFile::new(&self.disk, file.data_name(), self.salt)
    }

    /// Changes the manifest, and returns once that is on disk. A failure stops the store.
    pub(crate) fn update_manifest(&self, change: impl FnOnce(&mut Manifest)) -> Result<(), Error> {
        let mut manifest = lock(&self.manifest);
        self.progress.check()?;
        change(&mut manifest);
        (manifest.write(&*self.disk)).map_err(|cause| self.progress.fail(cause))
    }
}

/// The settings of a [`Store`]. None of them is kept in its folder.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// use std::time::Duration;
///
/// let store = keylane_store::Store::builder()
///     .sync_interval(Duration::from_millis(5))
///     .open(&folder)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    pub(crate) sync_interval: Duration,
    pub(crate) checkpoint_bytes: u64,
}

impl Default for Builder {
    fn default() -> Self {
        Self {
            sync_interval: Duration::from_millis(50),
            checkpoint_bytes: 4 << 20,
        }
    }
}

impl Builder {
    /// How long after a commit a sync begins if nobody asks for one. The default is 50 ms.
    pub fn sync_interval(mut self, interval: Duration) -> Self {
        self.sync_interval = interval;
        self
    }

    /// The least size of log for which a checkpoint starts by itself. The default is 4 MiB.
    ///
    /// With more data the log grows further, to four times the size of the collections that it
    /// changes. With `u64::MAX`, there are only the checkpoints that you ask for.
    pub fn checkpoint_bytes(mut self, bytes: u64) -> Self {
        self.checkpoint_bytes = bytes.max(1);
        self
    }

    /// Like [`Store::open`], with these settings.
    ///
    /// # Errors
    /// As for [`Store::open`].
    pub fn open(self, folder: impl AsRef<Path>) -> Result<Store, Error> {
        self.open_on(Arc::new(Folder::lock(folder.as_ref())?))
    }

    pub(crate) fn open_on(self, disk: Arc<dyn Disk>) -> Result<Store, Error> {
        let recovered = recover(&disk)?;
        let (log, reader) = TxLog::bounded(BACKLOG_BYTES);
        let shared = Arc::new(Shared {
            disk,
            salt: recovered.manifest.salt,
            catalog: Catalog::new(&recovered.manifest, recovered.changes),
            manifest: Mutex::new(recovered.manifest),
            log: log.exclusive(),
            progress: Arc::default(),
        });
        let writer = Writer::start(&shared, self, reader, (recovered.log, recovered.usage))?;
        Ok(Store {
            shared,
            writer: Some(writer),
        })
    }
}

/// A folder of named maps and cells. Share it by reference, or in an `Arc`.
///
/// A transaction may use its collections together with any data in memory. One that writes to two
/// stores aborts. Others see a write as soon as it commits, which is before it is on disk: call
/// [`sync`](Self::sync) before you tell anyone outside the process.
///
/// Dropping the store [closes](Self::close) it. Keep it for as long as its collections are written.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// use keylane::atomically;
/// use keylane_store::Store;
///
/// let store = Store::open(&folder)?;
/// let visits = store.cell("visits", 0_u64)?;
/// atomically(|tx| visits.set(tx, 1))?;
/// store.close()?;
///
/// let store = Store::open(&folder)?;
/// let visits = store.cell("visits", 0_u64)?;
/// assert_eq!(atomically(|tx| visits.get(tx))?, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Store {
    shared: Arc<Shared>,
    writer: Option<JoinHandle<()>>,
}

impl Store {
    /// Opens the store in `folder`, and makes both if they are missing.
    ///
    /// It checks every file. If the last run crashed, the store has a prefix of that run's
    /// transactions, each one whole, with all that had been synced.
    ///
    /// # Errors
    /// [`Error::Locked`], [`Error::Damaged`] and [`Error::Version`], which leave the files as they
    /// are, and [`Error::Io`].
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, Error> {
        Self::builder().open(folder)
    }

    /// The default settings, to be changed.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// The hash map called `name`, which is made if it is missing.
    ///
    /// The first call for a name loads the whole collection, and blocks meanwhile. Later ones give
    /// clones. A collection that is never asked for is kept as it is.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = keylane_store::Store::open(&folder)?;
    /// let stock = store.hash_map::<String, u32>("stock")?;
    /// keylane::atomically(|tx| stock.put(tx, "bolt".into(), 3))?;
    /// assert!(store.hash_map::<String, i32>("stock").is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::OtherTypes`] if the name belongs to another kind of collection or to other types,
    /// and [`Error::Encoding`] for a type that cannot be stored. See [`Storable`].
    pub fn hash_map<K, V>(&self, name: &str) -> Result<StoredHashMap<K, V>, Error>
    where
        K: Storable + Hash + Eq,
        V: Storable,
    {
        self.shared.collection(name, ())
    }

    /// The ordered map called `name`. See [`hash_map`](Self::hash_map).
    ///
    /// # Errors
    /// As for [`hash_map`](Self::hash_map).
    pub fn tree_map<K, V>(&self, name: &str) -> Result<StoredTreeMap<K, V>, Error>
    where
        K: Storable + Ord,
        V: Storable,
    {
        self.shared.collection(name, ())
    }

    /// The cell called `name`. If it is missing, it is made with the value `initial`, which is
    /// then stored like any other write. See [`hash_map`](Self::hash_map).
    ///
    /// # Errors
    /// As for [`hash_map`](Self::hash_map).
    pub fn cell<T: Storable>(&self, name: &str, initial: T) -> Result<StoredCell<T>, Error> {
        self.shared.collection(name, initial)
    }

    /// The names of all collections, open or not, in the order in which they were made.
    pub fn names(&self) -> Vec<String> {
        let manifest = lock(&self.shared.manifest);
        manifest
            .collections
            .iter()
            .map(|it| it.name.clone())
            .collect()
    }

    /// Returns once all that had committed before the call is on disk. Callers that wait at the
    /// same time share one sync of the log.
    ///
    /// A transaction has committed when its caller, a callback or another transaction can tell.
    /// One that is still queued by `execute` has not.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = keylane_store::Store::open(&folder)?;
    /// # use keylane::atomically;
    /// let visits = store.cell("visits", 0_u64)?;
    /// atomically(|tx| visits.modify(tx, |visits| *visits += 1))?;
    /// store.sync()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Failed`] if any write or sync of this store has failed, and
    /// [`Error::Transaction`] inside a transaction.
    #[doc(alias("flush", "fsync"))]
    pub fn sync(&self) -> Result<(), Error> {
        self.shared.progress.sync(self.position()?).map(drop)
    }

    /// Like [`sync`](Self::sync), for a task on any runtime. It covers what had committed before
    /// this call, however much later it is first polled.
    ///
    /// ```
    /// # use keylane::Executor;
    /// # use keylane_store::{Store, StoredCell};
    /// async fn count(store: &Store, executor: &Executor, visits: StoredCell<u64>)
    /// -> Result<(), Box<dyn std::error::Error>> {
    ///     executor.run(visits.key(), move |tx| visits.modify(tx, |visits| *visits += 1)).await?;
    ///     Ok(store.sync_async().await?)
    /// }
    /// ```
    pub fn sync_async(&self) -> Synced {
        Synced::new(self.shared.progress.clone(), self.position().ok())
    }

    /// Makes a checkpoint now, and waits for it. All that had committed before the call is then in
    /// data files, and the log that held it is gone. Checkpoints also come by themselves.
    ///
    /// # Errors
    /// As for [`sync`](Self::sync).
    pub fn checkpoint(&self) -> Result<(), Error> {
        let progress = &self.shared.progress;
        progress.wait_for_checkpoint(progress.request_checkpoint(self.position()?))
    }

    /// Syncs every transaction that commits, and gives up the folder. Later writes abort with
    /// [`Error::Closed`], or in that very moment with [`keylane::LogClosed`]. Reads go on working.
    /// It waits for a checkpoint that is due.
    ///
    /// Dropping the store does the same, but cannot report a failure.
    ///
    /// # Errors
    /// As for [`sync`](Self::sync). Inside a transaction, the store closes in the background.
    pub fn close(mut self) -> Result<(), Error> {
        self.stop()
    }

    fn stop(&mut self) -> Result<(), Error> {
        let Some(writer) = self.writer.take() else {
            return Ok(());
        };
        self.shared.progress.request_close();
        // The writer waits for running transactions, so none of those may wait for it.
        self.position()?;
        // A waker that the writer drops may own the store.
        if writer.thread().id() != thread::current().id() {
            let _ = writer.join();
        }
        self.shared.progress.check()
    }

    /// How many changes have committed in this run. It fails inside a transaction.
    fn position(&self) -> Result<u64, Error> {
        Ok(snapshot(&self.shared.log)?)
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store")
            .field("folder", &self.shared.disk.path())
            .finish_non_exhaustive()
    }
}
