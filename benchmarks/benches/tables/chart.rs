//! The speed table as a picture: a panel of bars for each of its lines, each panel to its own
//! scale.

use std::error::Error;

use keylane_benchmarks::runs::{PLAIN_THREAD, Runs};
use keylane_benchmarks::sheet::figure;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const WIDTH: u32 = 880;
const HEADING_HEIGHT: u32 = 36;
const PANEL_HEIGHT: u32 = 128;
const BARS_LEFT: i32 = 216;
const BAR_LENGTH_MAX: f64 = 170.0;

const INK: RGBColor = RGBColor(0x1c, 0x21, 0x28);
const FOR_EACH: RGBColor = RGBColor(0x00, 0x72, 0xb2);
const OTHER_ENTRY_POINT: RGBColor = RGBColor(0x56, 0xb4, 0xe9);
const PEER: RGBColor = RGBColor(0xe6, 0x9f, 0x00);
const PLAIN: RGBColor = RGBColor(0xc4, 0xc9, 0xd0);

fn text(style: FontStyle, anchor: HPos) -> TextStyle<'static> {
    let font = ("sans-serif", 16, style).into_font();
    font.color(&INK).pos(Pos::new(anchor, VPos::Center))
}

fn panel(
    area: &DrawingArea<SVGBackend<'_>, Shift>,
    title: &str,
    row: &Runs<'_>,
) -> Result<(), Box<dyn Error>> {
    area.draw_text(title, &text(FontStyle::Bold, HPos::Left), (16, 14))?;
    let others = ["for_each_prefetched", "atomically", "execute"];
    let other = others.into_iter().find(|name| row.speed(name).is_some());
    let bars = [
        ("keylane ", Some("for_each"), FOR_EACH),
        ("keylane ", other, OTHER_ENTRY_POINT),
        ("", row.fastest_peer(|name| name != PLAIN_THREAD), PEER),
        ("", Some(PLAIN_THREAD), PLAIN),
    ];
    let bars = bars.map(|(prefix, name, colour)| {
        Some((format!("{prefix}{}", name?), row.speed(name?)?, colour))
    });
    let fastest = bars.iter().flatten().map(|bar| bar.1).fold(0.0, f64::max);
    for ((name, speed, colour), y) in bars.into_iter().flatten().zip((38..).step_by(21)) {
        let end = BARS_LEFT + (BAR_LENGTH_MAX * speed / fastest) as i32;
        area.draw(&Rectangle::new(
            [(BARS_LEFT, y - 8), (end, y + 8)],
            colour.filled(),
        ))?;
        let value = figure(speed / 1e6);
        area.draw_text(
            &name,
            &text(FontStyle::Normal, HPos::Right),
            (BARS_LEFT - 8, y),
        )?;
        area.draw_text(&value, &text(FontStyle::Normal, HPos::Left), (end + 6, y))?;
    }
    Ok(())
}

pub(crate) fn draw(rows: &[(String, &Runs<'_>)]) -> Result<String, Box<dyn Error>> {
    let (mut svg, lines) = (String::new(), rows.len().div_ceil(2).max(1));
    {
        let size = (WIDTH, HEADING_HEIGHT + PANEL_HEIGHT * lines as u32);
        let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        area.fill(&WHITE)?;
        let heading = "Millions of operations a second on 2 threads, beside the fastest peer. \
                       Each panel has its own scale.";
        area.draw_text(heading, &text(FontStyle::Normal, HPos::Left), (16, 18))?;
        let panels = area
            .margin(HEADING_HEIGHT, 0, 0, 0)
            .split_evenly((lines, 2));
        for (area, (title, row)) in panels.iter().zip(rows) {
            panel(area, title, row)?;
        }
        area.present()?;
    }
    Ok(svg)
}
