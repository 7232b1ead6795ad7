//! Logs that name their columns in a `#Fields:` line, as IIS and CloudFront do, or in Zeek's
//! `#fields`. Such a line holds until the next.

use std::cmp::Reverse;

use super::{Layout, Split};
use crate::table::record::{Dialect, Record};
use crate::table::source::Source;
use crate::{Separator, TableOptions};

const WORD: &str = "fields";

fn after_word(line: &str) -> Option<&str> {
    let comment = line.trim_start().strip_prefix('#')?;
    let (word, rest) = comment.trim_start().split_at_checked(WORD.len())?;
    // A comment such as `# fields are in order` has neither form.
    let is_attached = !comment.starts_with(' ') && rest.starts_with([' ', '\t']);
    let names = rest.strip_prefix(':').or(is_attached.then_some(rest));
    names
        .filter(|_| word.eq_ignore_ascii_case(WORD))
        .map(str::trim)
}

/// The names in `line`, if it is a directive. They need not be divided as the rows are.
pub(in crate::table) fn names(line: &str) -> Option<Record> {
    let text = after_word(line)?;
    let separator = ['\t', ','].into_iter().find(|&it| text.contains(it));
    let mut names = Record::default();
    (text
        .split(separator.unwrap_or(' '))
        .filter(|name| !name.trim().is_empty()))
    .for_each(|name| names.push(name));
    (names.len() > 0).then_some(names)
}

/// The layout that the last directive above the rows gives, and whether any row is as wide as it.
pub(super) fn layout(source: &Source, options: &TableOptions) -> Option<(Layout, bool)> {
    let mut comments = source.leading_comments.iter();
    let (line, header) = comments.find_map(|line| Some((line, names(line)?)))?;
    let is_next = |(_, line): &(u64, String)| after_word(line).is_some();
    let next = source.sample.iter().position(is_next).unwrap_or(usize::MAX);
    let separators = match options.separator.or(source.declared_separator) {
        Some(declared) => vec![declared],
        None if line.contains(',') => vec![Separator::Tab, Separator::Comma, Separator::Space],
        None => vec![Separator::Tab, Separator::Space],
    };
    let split_at = |separator: Separator| {
        let is_log = matches!(separator, Separator::Tab | Separator::Space);
        let quoting = options.quotes;
        Split::new(
            source,
            Dialect {
                separator,
                quoting,
                is_log,
            },
            options,
        )
    };
    let fitting = |split: &Split| {
        let rows = &split.rows[..split.ends.partition_point(|&end| end <= next)];
        rows.iter().filter(|row| row.len() == header.len()).count()
    };
    let splits = separators.into_iter().map(split_at);
    let split = splits.min_by_key(|split| Reverse((fitting(split), split.usually_has(2))))?;
    let repeats = split
        .rows
        .first()
        .is_some_and(|row| row.fields() == header.fields());
    let fits = fitting(&split) > 0;
    let mut layout = split.layout(Some(header), usize::from(repeats));
    layout.has_directives = true;
    Some((layout, fits))
}
