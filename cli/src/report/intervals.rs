//! A chart with a row for each estimate: its interval, over a band of the values expected of it.

use std::ops::Range;

use super::charts::short;
use super::{Chart, escaped};
use crate::interval::Interval;

const WIDTH: f64 = 700.0;
const ROW_HEIGHT: f64 = 20.0;
/// Names stand to the left of the scale, and values to its right.
const SCALE: Range<f64> = 372.0..640.0;

/// One row. It is drawn in the colour that the style sheet gives to `class`.
#[derive(Debug)]
pub(crate) struct Estimate<'a> {
    pub(crate) name: &'a str,
    pub(crate) class: &'static str,
    pub(crate) interval: Interval,
    pub(crate) expected: Range<f64>,
    /// For figures that were modelled and not measured.
    pub(crate) dashed: bool,
}

/// The end of the scale. A very wide interval runs off it, so that the others stay readable.
fn scale_end(rows: &[Estimate<'_>]) -> f64 {
    let marks = rows.iter().flat_map(|row| {
        let Interval { value, high, .. } = row.interval;
        [high.min(2.0 * value), row.expected.start, row.expected.end]
    });
    1.1 * marks.filter(|mark| mark.is_finite()).fold(1.0, f64::max)
}

/// Round values from 0 to `end`: at most six of them.
fn ticks(end: f64) -> impl Iterator<Item = f64> {
    let power = 10_f64.powf((end / 5.0).log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * power);
    let step = steps.find(|step| end / step < 6.0).unwrap_or(10.0 * power);
    (0..=(end / step) as u32).map(move |count| f64::from(count) * step)
}

impl Chart {
    /// Estimates that cannot be negative, on one scale.
    pub(crate) fn intervals(title: &str, rows: &[Estimate<'_>]) -> Self {
        let (end, bottom) = (scale_end(rows), ROW_HEIGHT * rows.len() as f64);
        let x = |value: f64| {
            (SCALE.start + (SCALE.end - SCALE.start) * (value / end).clamp(0.0, 1.0)).round()
        };
        let text = |x: f64, y: f64, anchor: &str, text: &str| {
            format!(
                "<text x=\"{x}\" y=\"{y}\" text-anchor=\"{anchor}\">{}</text>",
                escaped(text)
            )
        };
        let height = bottom + ROW_HEIGHT;
        let mut svg = format!("<svg class=\"intervals\" viewBox=\"0 0 {WIDTH} {height}\">\n");
        for tick in ticks(end) {
            svg += &format!("<path class=\"grid\" d=\"M{} 0v{bottom}\"/>", x(tick));
            svg += &text(x(tick), bottom + 15.0, "middle", &short(&tick));
        }
        for (place, row) in rows.iter().enumerate() {
            let top = ROW_HEIGHT * place as f64;
            let (
                y,
                Interval {
                    value, low, high, ..
                },
            ) = (top + ROW_HEIGHT / 2.0, row.interval);
            let (from, to) = (x(row.expected.start), x(row.expected.end));
            let dashed = if row.dashed { " dashed" } else { "" };
            svg += &format!(
                "\n<path class=\"band\" d=\"M{from} {top}H{to}v{ROW_HEIGHT}H{from}z\"/>\
                 <g class=\"{}{dashed}\"><path d=\"M{} {y}H{}\"/>",
                row.class,
                x(low),
                x(high),
            );
            // A run that committed nothing leaves a ratio without a value.
            if value.is_finite() {
                svg += &format!("<circle cx=\"{}\" cy=\"{y}\" r=\"3.5\"/>", x(value));
                svg += &text(WIDTH - 4.0, y + 4.0, "end", &short(&value));
            }
            svg += "</g>";
            svg += &text(SCALE.start - 10.0, y + 4.0, "end", row.name);
        }
        Self {
            title: title.to_owned(),
            svg: svg + "\n</svg>\n",
            legend: Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_and_a_missing_value_draws_no_point() {
        let mut interval = Interval::exact(f64::NAN);
        (interval.low, interval.high) = (0.0, f64::INFINITY);
        let rows = [interval, Interval::exact(2.0)].map(|interval| Estimate {
            name: "<b>",
            class: "holds",
            interval,
            expected: 1.0..f64::INFINITY,
            dashed: false,
        });
        let svg = Chart::intervals("", &rows).svg;
        assert_eq!(svg.matches("&lt;b&gt;").count(), 2);
        assert_eq!(svg.matches("<circle").count(), 1);
        assert!(!svg.contains("NaN") && !svg.contains("inf"), "{svg}");
    }
}
