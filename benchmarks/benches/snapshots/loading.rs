//! Loading a saved collection, beside decoding the same bytes into a `Vec` and collecting that.

use std::hint::black_box;
use std::time::Instant;

use keylane::{TxHashMap, TxTreeMap};
use keylane_benchmarks::options::Options;
use keylane_benchmarks::sheet::Sheet;
use keylane_benchmarks::turns::medians;
use serde::de::DeserializeOwned;
use serde_json::json;

const ENTRIES: u64 = 1 << 20;

type Entries = Vec<(u64, u64)>;

fn milliseconds<T>(work: impl FnOnce() -> T) -> f64 {
    let began = Instant::now();
    let _built: T = black_box(work());
    began.elapsed().as_secs_f64() * 1e3
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).expect("the bytes are a map's")
}

fn add_row<M>(sheet: &mut Sheet, name: &str, bytes: &[u8], options: &Options)
where
    M: DeserializeOwned + FromIterator<(u64, u64)>,
{
    let [loading, collecting] = medians([true, false], options, |&loads| match loads {
        true => milliseconds(|| decode::<M>(bytes)),
        false => milliseconds(|| M::from_iter(decode::<Entries>(bytes))),
    });
    sheet.row(json!([name, loading, collecting, loading / collecting]));
}

pub(crate) fn loading(options: &Options) -> Sheet {
    let method = format!(
        "Deserializing {ENTRIES} entries from postcard, beside decoding the same bytes into a \
         `Vec` and calling `collect`: medians of {} runs.",
        options.runs
    );
    let columns = ["collection", "loading, ms", "`collect`, ms", "ratio"];
    let mut sheet = Sheet::new(&method, &columns);
    // In postcard, a list of pairs and a map have the same bytes.
    let entries: Entries = (0..ENTRIES).map(|key| (key, key)).collect();
    let bytes = postcard::to_allocvec(&entries).expect("numbers can be encoded");
    add_row::<TxHashMap<u64, u64>>(&mut sheet, "`TxHashMap`", &bytes, options);
    add_row::<TxTreeMap<u64, u64>>(&mut sheet, "`TxTreeMap`", &bytes, options);
    sheet
}
