//! One self-contained HTML page: text, tables and inline SVG, with no script.
//!
//! Every string is escaped on its way in, so text from a user's file stays text.

mod charts;
mod intervals;
mod keys;

use anyhow::Result;
use keylane::Partition;

use crate::output;
use crate::output_file::OutputFile;
use crate::table::Table;
pub(crate) use charts::{Chart, Series};
pub(crate) use intervals::Estimate;
pub(crate) use keys::KeySpread;

#[derive(Debug)]
pub(crate) struct Page {
    html: String,
}

impl Page {
    pub(crate) fn new(title: &str) -> Self {
        let (title, style) = (escaped(title), include_str!("style.css"));
        let html = format!(
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{title}</title>\n<style>\n{style}</style>\n<h1>{title}</h1>\n"
        );
        Self { html }
    }

    fn element(&mut self, tag: &str, text: &str) -> &mut Self {
        self.html += &format!("<{tag}>{}</{tag}>\n", escaped(text));
        self
    }

    pub(crate) fn heading(&mut self, text: &str) -> &mut Self {
        self.element("h2", text)
    }

    pub(crate) fn subheading(&mut self, text: &str) -> &mut Self {
        self.element("h3", text)
    }

    pub(crate) fn paragraph(&mut self, text: &str) -> &mut Self {
        self.element("p", text)
    }

    pub(crate) fn code(&mut self, text: &str) -> &mut Self {
        self.element("pre", text)
    }

    /// Each scheduler's partition in words, and the keys with the last ranges drawn on them.
    pub(crate) fn ranges(&mut self, keys: &KeySpread, all: &[(&str, &Partition)]) -> Result<()> {
        let mut table = Table::new(&["scheduler", "ranges at the end"]);
        let mut drawn = ("", &[][..]);
        for &(scheduler, partition) in all {
            table.row([scheduler.into(), output::partition(partition, keys.zero)]);
            if let Partition::Ranges(ranges) = partition {
                drawn = (scheduler, ranges.starts());
            }
        }
        self.table(&table).charts(keys.charts(drawn.1, drawn.0)?);
        Ok(())
    }

    pub(crate) fn table(&mut self, table: &Table) -> &mut Self {
        self.html += "<div class=\"scroll\"><table>\n";
        let rows = table.rows.iter().map(|row| ("td", row));
        for (tag, cells) in [("th", &table.headings)].into_iter().chain(rows) {
            self.html += "<tr>";
            for (column, cell) in cells.iter().enumerate() {
                let class = if table.is_figures(column) {
                    "figure"
                } else {
                    "text"
                };
                self.html += &format!("<{tag} class=\"{class}\">{}</{tag}>", escaped(cell));
            }
            self.html += "</tr>\n";
        }
        self.html += "</table></div>\n";
        self
    }

    /// Charts side by side, as many to a row as fit.
    pub(crate) fn charts(&mut self, charts: impl IntoIterator<Item = Chart>) -> &mut Self {
        self.html += "<div class=\"charts\">\n";
        for chart in charts {
            self.figure(&chart);
        }
        self.html += "</div>\n";
        self
    }

    fn figure(&mut self, chart: &Chart) {
        self.html += "<figure>\n";
        self.element("figcaption", &chart.title);
        self.html += &chart.svg;
        self.html += "<div class=\"legend\">";
        for (name, colour, dashed) in &chart.legend {
            let (name, line) = (escaped(name), if *dashed { "dashed" } else { "solid" });
            self.html +=
                &format!("<span><i style=\"border-top:3px {line} {colour}\"></i>{name}</span>");
        }
        self.html += "</div></figure>\n";
    }

    /// A verdict in the colour of its class, with its text beside the chart that shows it.
    pub(crate) fn finding(
        &mut self,
        title: &str,
        (class, verdict): (&'static str, &str),
        paragraphs: &[&str],
        chart: Option<Chart>,
    ) {
        self.html += "<section><div>\n";
        self.subheading(title);
        self.html += &format!("<p class=\"{class}\"><b>{}</b></p>\n", escaped(verdict));
        for text in paragraphs {
            self.paragraph(text);
        }
        self.html += "</div>\n";
        if let Some(chart) = chart {
            self.figure(&chart);
        }
        self.html += "</section>\n";
    }

    /// What `fill` adds stays hidden until the reader opens `summary`.
    pub(crate) fn folded(
        &mut self,
        summary: &str,
        fill: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.html += "<details>\n";
        fill(self.element("summary", summary))?;
        self.html += "</details>\n";
        Ok(())
    }

    pub(crate) fn save(&self, file: &OutputFile) -> Result<()> {
        file.write(|file| writeln!(file, "{}</html>", self.html))
    }
}

fn escaped(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('"', "&quot;");
    text.replace('<', "&lt;").replace('>', "&gt;")
}
