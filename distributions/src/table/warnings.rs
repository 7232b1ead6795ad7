//! Things that were read one way, and that the user may have meant another.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Concern {
    HeaderAsData,
    DataAsHeader,
    DataAsTitle,
    TitleAsHeader,
    SecondHeader,
    RepeatedHeader,
    OtherHeader,
    RenamedColumn,
    OtherWidth,
    RowAsComment,
    SeparatorsAsBlank,
    PercentAsData,
    CutOffLine,
    LongLine,
    StrayQuote,
    RowsInQuotes,
    Windows1252,
}

impl Concern {
    fn advice(self) -> &'static str {
        match self {
            Self::HeaderAsData => {
                "the first row looks like a header but was read as data; \
                 pass --header to skip it, or name the columns"
            }
            Self::DataAsHeader => {
                "the row skipped as the header looks like data; leave out --header to read it"
            }
            Self::DataAsTitle => {
                "rows above the one with the names were skipped as a title, but look like data; \
                 if the file has no header, give the columns by number"
            }
            Self::TitleAsHeader => {
                "the row below the header holds the names too, and was read as data; \
                 if it is the header, remove the title above it"
            }
            Self::SecondHeader => {
                "the row below the skipped one looks like a header too, and was read as data; \
                 if it is the header, give the columns by name"
            }
            Self::RepeatedHeader => {
                "the header appears again and was read as data; remove it if files were joined"
            }
            Self::OtherHeader => {
                "a row looks like another header, and it and the rows below were read by the first; \
                 if files with different columns were joined, read each by itself"
            }
            Self::RenamedColumn => {
                "a chosen column has another name from here on; choose it by name to follow it"
            }
            Self::OtherWidth => {
                "a row has more or fewer fields than the table; check that none has shifted"
            }
            Self::RowAsComment => {
                "a line skipped as a comment looks like a row; pass --no-comments to read it"
            }
            Self::SeparatorsAsBlank => {
                "a line of bare separators was skipped as blank; pass --separator to read it"
            }
            Self::PercentAsData => {
                "the first row starts with % and was read as data; \
                 if such lines are comments, start them with # or remove them"
            }
            Self::CutOffLine => {
                "a line ends inside quotes, and was read up to them; \
                 pass --quotes doubled if a field may span lines"
            }
            Self::LongLine => {
                "a line is longer than 1 MiB, and its fields from there on were not read"
            }
            Self::StrayQuote => {
                "a quote that is not escaped was read as text; check that no field has shifted"
            }
            Self::RowsInQuotes => {
                "lines that look like rows were read as one quoted field; \
                 pass --quotes none if they are rows, and otherwise --quotes doubled"
            }
            Self::Windows1252 => {
                "the text is not UTF-8 and was read as Windows-1252; \
                 if it is in another encoding, name that with --encoding"
            }
        }
    }
}

/// The first sighting of each concern.
#[derive(Debug, Default, Clone)]
pub(super) struct Warnings(Vec<(Concern, Option<u64>, String)>);

impl Warnings {
    pub(super) fn has(&self, concern: Concern) -> bool {
        self.0.iter().any(|seen| seen.0 == concern)
    }

    pub(super) fn note(
        &mut self,
        concern: Concern,
        line: Option<u64>,
        example: impl FnOnce() -> String,
    ) {
        if !self.has(concern) {
            self.0.push((concern, line, example()));
        }
    }

    pub(super) fn withdraw(&mut self, concern: Concern, line: u64) {
        self.0
            .retain(|seen| (seen.0, seen.1) != (concern, Some(line)));
    }

    pub(super) fn messages(&self, file: &str) -> Vec<String> {
        let message = |(concern, line, example): &(Concern, Option<u64>, String)| {
            let line = line.map_or(String::new(), |line| format!(", line {line}"));
            let advice = concern.advice();
            match example.as_str() {
                "" => format!("{file}{line}: {advice}"),
                _ => format!("{file}{line}: {advice} ({example})"),
            }
        };
        self.0.iter().map(message).collect()
    }
}
