//! The share of the rows that is removed against the radius, as SVG.

use plotters::prelude::*;

use super::radii::{short, similarity};
use crate::hashing::Distance;

/// A `curve` under this `metric`, and the `chosen` radius with its share.
pub fn plot(
    metric: Distance,
    curve: &[(f32, f64)],
    chosen: Option<(f32, f64)>,
) -> Result<String, Box<dyn std::error::Error>> {
    let point = |&(radius, share): &(f32, f64)| (f64::from(radius), 100.0 * share);
    let all = || curve.iter().chain(&chosen).map(point);
    let left = curve.first().map_or(0.0, |first| point(first).0);
    let right = all().map(|at| at.0).fold(left + (1e-9 * left.abs()).max(1e-30), f64::max);
    let top = all().map(|at| at.1).fold(1.0, f64::max);
    let label = |&radius: &f64| match similarity(metric, &short(radius)) {
        Some(similarity) => format!("{} ({similarity})", short(radius)),
        None if metric == Distance::Hamming && (radius - radius.round()).abs() > 1e-6 => "".into(),
        None => short(radius),
    };
    let (axis, labels) = match metric {
        Distance::Cosine | Distance::Jaccard => ("radius (similarity)", 6),
        Distance::Hamming => ("radius in bits", 10),
        _ => ("radius", 7),
    };
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (620, 420)).into_drawing_area();
        let mut chart = (ChartBuilder::on(&area).margin(14).margin_right(44))
            .x_label_area_size(48)
            .y_label_area_size(64)
            // An f32 such as 0.3 may lie just below the round number, whose label would be lost.
            .build_cartesian_2d(left..right + 1e-4 * (right - left), 0.0..1.05 * top)?;
        (chart.configure_mesh().light_line_style(TRANSPARENT).label_style(("sans-serif", 17)))
            .x_labels(labels)
            .x_label_formatter(&label)
            .y_label_formatter(&|&y| format!("{}%", short(y)))
            .x_desc(axis)
            .y_desc("rows removed")
            .draw()?;
        chart.draw_series(LineSeries::new(
            curve.iter().map(point),
            RGBColor(0x33, 0x22, 0x88).stroke_width(2),
        ))?;
        chart.draw_series(
            chosen.iter().map(|at| Circle::new(point(at), 6, RGBColor(0xcc, 0x33, 0x11).filled())),
        )?;
        area.present()?;
    }
    Ok(svg)
}
