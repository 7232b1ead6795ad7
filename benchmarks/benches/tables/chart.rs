//! The speed table as a picture: a bar for each ratio, on a logarithmic scale, so that half the
//! speed is as long as twice the speed.

use std::error::Error;

use keylane_benchmarks::speed_table::Headline;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const WIDTH: i32 = 880;
const HEADING_HEIGHT: i32 = 44;
const LINE_HEIGHT: i32 = 42;
/// Where a ratio of 1 lies, and the most room that a bar has on each side.
const DRAW_X: i32 = 540;
const LOSS_LENGTH_MAX: f64 = 120.0;
const WIN_LENGTH_MAX: f64 = 280.0;

const INK: RGBColor = RGBColor(0x1c, 0x21, 0x28);
const FAINT_INK: RGBColor = RGBColor(0x59, 0x63, 0x6e);
const WIN: RGBColor = RGBColor(0x00, 0x72, 0xb2);
const LOSS: RGBColor = RGBColor(0xe6, 0x9f, 0x00);

fn text(colour: &RGBColor, anchor: HPos) -> TextStyle<'_> {
    let font = ("sans-serif", 16).into_font();
    font.color(colour).pos(Pos::new(anchor, VPos::Center))
}

pub(crate) fn draw(lines: &[Headline]) -> Result<String, Box<dyn Error>> {
    let room = |line: &Headline| match line.ratio < 1.0 {
        true => LOSS_LENGTH_MAX / -line.ratio.log2(),
        false => WIN_LENGTH_MAX / line.ratio.log2(),
    };
    let doubling = lines.iter().map(room).fold(LOSS_LENGTH_MAX, f64::min);
    let (mut svg, height) = (
        String::new(),
        HEADING_HEIGHT + LINE_HEIGHT * lines.len() as i32,
    );
    {
        let size = (WIDTH as u32, height as u32);
        let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        area.fill(&WHITE)?;
        let heading = "keylane's throughput over its rival's, on a logarithmic scale. Left of the line, it is slower.";
        area.draw_text(heading, &text(&INK, HPos::Left), (16, 18))?;
        for (line, y) in lines
            .iter()
            .zip((HEADING_HEIGHT + 16..).step_by(LINE_HEIGHT as usize))
        {
            let end = DRAW_X + (doubling * line.ratio.log2()) as i32;
            let (colour, anchor, gap) = match line.ratio < 1.0 {
                true => (LOSS, HPos::Right, -6),
                false => (WIN, HPos::Left, 6),
            };
            let corners = [(DRAW_X.min(end), y - 10), (DRAW_X.max(end), y + 10)];
            area.draw(&Rectangle::new(corners, colour.filled()))?;
            area.draw_text(&line.figure(), &text(&INK, anchor), (end + gap, y))?;
            area.draw_text(
                &line.work.replace('`', ""),
                &text(&INK, HPos::Left),
                (16, y - 8),
            )?;
            let rival = format!("against {}", line.rival);
            area.draw_text(&rival, &text(&FAINT_INK, HPos::Left), (16, y + 9))?;
        }
        area.draw(&PathElement::new(
            [(DRAW_X, HEADING_HEIGHT), (DRAW_X, height - 8)],
            INK,
        ))?;
        area.present()?;
    }
    Ok(svg)
}
