//! Bar and line charts, drawn to SVG.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::interval::Interval;
use crate::output::rate;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0x80, 0x86, 0x8e),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0xcc, 0x79, 0xa7),
];
pub(super) const INK: RGBColor = RGBColor(0x1c, 0x21, 0x28);
const GRID: RGBColor = RGBColor(0xe6, 0xe9, 0xed);
const FONT: (&str, u32) = ("sans-serif", 15);

pub(super) type Plot<'a, 'b> =
    ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// A colour by number. The schedulers take 0 to 3, in their usual order.
pub(super) fn colour(number: usize) -> RGBColor {
    COLOURS[number % COLOURS.len()]
}

/// A named line.
#[derive(Debug)]
pub(crate) struct Series {
    pub(crate) name: String,
    pub(crate) colour: usize,
    /// For figures that were modelled and not measured.
    pub(crate) dashed: bool,
    pub(crate) points: Vec<(f64, Interval)>,
}

/// One side of a chart.
pub(super) struct Axis<'a> {
    pub(super) name: &'a str,
    pub(super) range: Range<f64>,
    pub(super) ticks: usize,
    pub(super) label: &'a dyn Fn(&f64) -> String,
}

/// A drawn chart, for [`Page::charts`](super::Page::charts).
#[derive(Debug)]
pub(crate) struct Chart {
    pub(super) title: String,
    pub(super) svg: String,
    /// Each name, its CSS colour, and whether its line is dashed.
    pub(super) legend: Vec<(String, String, bool)>,
}

impl Chart {
    pub(super) fn draw(
        title: &str,
        (x, y): (Axis<'_>, Axis<'_>),
        marks: impl FnOnce(&mut Plot<'_, '_>) -> Result<()>,
    ) -> Result<Self> {
        let mut svg = String::new();
        {
            let area = SVGBackend::with_string(&mut svg, (500, 280)).into_drawing_area();
            let mut plot = ChartBuilder::on(&area)
                .margin(10)
                .margin_right(36)
                .x_label_area_size(if x.name.is_empty() { 24 } else { 42 })
                .y_label_area_size(62)
                .build_cartesian_2d(x.range, y.range)?;
            plot.configure_mesh()
                .disable_x_mesh()
                .max_light_lines(0)
                .bold_line_style(GRID)
                .axis_style(colour(0))
                .set_tick_mark_size(LabelAreaPosition::Bottom, 3)
                .label_style(FONT.into_font().color(&INK))
                .x_desc(x.name)
                .x_labels(x.ticks)
                .x_label_formatter(x.label)
                .y_desc(y.name)
                .y_labels(y.ticks)
                .y_label_formatter(y.label)
                .draw()?;
            marks(&mut plot)?;
            area.present()?;
        }
        Ok(Self {
            title: title.to_owned(),
            svg,
            legend: Vec::new(),
        })
    }

    pub(super) fn with_legend(mut self, name: &str, colour: RGBColor, dashed: bool) -> Self {
        let RGBColor(red, green, blue) = colour;
        let css = format!("#{red:02x}{green:02x}{blue:02x}");
        self.legend.push((name.to_owned(), css, dashed));
        self
    }

    /// Bars with error bars, each given by its name, colour and height. The
    /// scale reaches at least `top`.
    pub(crate) fn bars(
        title: &str,
        unit: &str,
        bars: &[(&str, usize, Interval)],
        top: f64,
    ) -> Result<Self> {
        let name_at = |x: &f64| whole(*x).map_or(String::new(), |at| bars[at].0.to_owned());
        let x = Axis {
            name: "",
            range: -0.5..bars.len() as f64 - 0.5,
            ticks: bars.len() + 1,
            label: &name_at,
        };
        let y = from_zero(unit, bars.iter().map(|bar| bar.2.high).chain([top]));
        Self::draw(title, (x, y), |plot| {
            for (place, &(_, tint, height)) in bars.iter().enumerate() {
                let x = place as f64;
                plot.draw_series([bar(x - 0.3..x + 0.3, height.value, colour(tint))])?;
                error_bar(plot, x, height, INK)?;
                let above = FONT
                    .into_font()
                    .color(&INK)
                    .pos(Pos::new(HPos::Center, VPos::Bottom));
                let text = Text::new(short(&height.value), (0, -5), above);
                plot.draw_series([EmptyElement::at((x, height.high)) + text])?;
            }
            Ok(())
        })
    }

    /// For each name, colour and list of loads, a chart of the workers' shares.
    /// All have the same scale.
    pub(crate) fn loads(all: &[(&str, usize, &[u64])]) -> Result<Vec<Self>> {
        let busiest = |loads: &[u64]| {
            let most = loads.iter().copied().max().unwrap_or(0);
            most as f64 / loads.iter().sum::<u64>().max(1) as f64
        };
        let share_max = all.iter().map(|one| busiest(one.2)).fold(0.0, f64::max);
        let charts = all
            .iter()
            .map(|&(name, tint, loads)| Self::load(name, loads, share_max, tint));
        charts.collect()
    }

    fn load(title: &str, loads: &[u64], share_max: f64, tint: usize) -> Result<Self> {
        let total = loads.iter().sum::<u64>().max(1) as f64;
        let (end, even) = (loads.len() as f64 - 0.5, 1.0 / loads.len() as f64);
        let x = Axis {
            name: "worker",
            range: -0.5..end,
            ticks: 16.min(loads.len() + 1),
            label: &whole_label,
        };
        let y = Axis {
            label: &percent,
            ..from_zero("share of the load", [share_max])
        };
        let chart = Self::draw(title, (x, y), |plot| {
            plot.draw_series(loads.iter().enumerate().map(|(worker, &load)| {
                let x = worker as f64;
                bar(x - 0.35..x + 0.35, load as f64 / total, colour(tint))
            }))?;
            dashes(plot, vec![(-0.5, even), (end, even)], INK.into())
        })?;
        Ok(chart.with_legend("even share", INK, true))
    }

    /// Lines over whole numbers, such as workers or rounds, with error bars.
    pub(crate) fn lines(title: &str, (x_name, unit): (&str, &str), all: &[Series]) -> Result<Self> {
        let points = || all.iter().flat_map(|series| &series.points);
        let last = points().map(|point| point.0).fold(1.0, f64::max);
        let first = points().map(|point| point.0).fold(last, f64::min);
        let x = Axis {
            name: x_name,
            range: first - 0.4..last + 0.4,
            ticks: 10.min((last - first) as usize + 2),
            label: &whole_label,
        };
        let y = from_zero(unit, points().map(|point| point.1.high));
        // Error bars stand side by side, so that none hides another.
        let step = match points().any(|(_, y)| y.low < y.high) {
            true => ((last - first + 0.8) / 40.0).min(0.5 / all.len() as f64),
            false => 0.0,
        };
        let chart = Self::draw(title, (x, y), |plot| {
            for (place, series) in all.iter().enumerate() {
                let tint = colour(series.colour);
                let shift = step * (place as f64 - (all.len() - 1) as f64 / 2.0);
                let path: Vec<_> = series
                    .points
                    .iter()
                    .map(|(x, y)| (x + shift, y.value))
                    .collect();
                for &(x, y) in &series.points {
                    error_bar(plot, x + shift, y, tint)?;
                }
                if series.dashed {
                    dashes(plot, path, tint.stroke_width(2))?;
                } else {
                    plot.draw_series(path.iter().map(|&at| Circle::new(at, 3, tint.filled())))?;
                    plot.draw_series([PathElement::new(path, tint.stroke_width(2))])?;
                }
            }
            Ok(())
        })?;
        Ok(all.iter().fold(chart, |chart, series| {
            chart.with_legend(&series.name, colour(series.colour), series.dashed)
        }))
    }
}

pub(super) fn from_zero(name: &str, values: impl IntoIterator<Item = f64>) -> Axis<'_> {
    let top = values.into_iter().fold(0.0, f64::max);
    Axis {
        name,
        range: 0.0..if top > 0.0 { 1.12 * top } else { 1.0 },
        ticks: 6,
        label: &short,
    }
}

pub(super) fn bar(across: Range<f64>, height: f64, tint: RGBColor) -> Rectangle<(f64, f64)> {
    Rectangle::new([(across.start, 0.0), (across.end, height)], tint.filled())
}

pub(super) fn dashes(
    plot: &mut Plot<'_, '_>,
    path: Vec<(f64, f64)>,
    style: ShapeStyle,
) -> Result<()> {
    plot.draw_series(DashedLineSeries::new(path, 6, 4, style))?;
    Ok(())
}

fn error_bar(plot: &mut Plot<'_, '_>, x: f64, y: Interval, tint: RGBColor) -> Result<()> {
    if y.low < y.high {
        let cap = |end| EmptyElement::at((x, end)) + PathElement::new([(-5, 0), (5, 0)], tint);
        plot.draw_series([PathElement::new([(x, y.low), (x, y.high)], tint)])?;
        plot.draw_series([cap(y.low), cap(y.high)])?;
    }
    Ok(())
}

fn whole(x: f64) -> Option<usize> {
    ((x - x.round()).abs() < 1e-6 && x > -0.5).then_some(x.round() as usize)
}

fn whole_label(x: &f64) -> String {
    whole(*x).map_or(String::new(), |x| x.to_string())
}

pub(super) fn percent(share: &f64) -> String {
    format!("{}%", (share * 1e4).round() / 1e2)
}

/// Like [`rate`], without the zeros that end a fraction.
pub(super) fn short(value: &f64) -> String {
    let text = rate(*value);
    let (number, suffix) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    match number.contains('.') {
        true => {
            number
                .trim_end_matches('0')
                .trim_end_matches('.')
                .to_owned()
                + suffix
        }
        false => text,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn equal_points_stand_apart_only_if_they_have_error_bars() {
        for (samples, places) in [([4.0, 6.0], 3), ([5.0, 5.0], 1)] {
            let all = [0, 1, 2].map(|colour| Series {
                name: String::new(),
                colour,
                dashed: false,
                points: vec![(1.0, Interval::of_mean(&samples))],
            });
            let svg = Chart::lines("", ("x", "y"), &all).unwrap().svg;
            let centres = svg
                .split("cx=\"")
                .skip(1)
                .map(|rest| rest.split('"').next());
            assert_eq!(centres.collect::<HashSet<_>>().len(), places);
        }
    }
}
