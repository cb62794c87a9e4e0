//! The findings as HTML.

use std::collections::BTreeMap;

use super::Pair;
use super::marks;
use super::measure::{Findings, SAMPLE};
use super::pictures::Picture;
use super::plot::plot;
use super::radii::{exact, short, similarity};
use super::shown::{Shown, shown};
use crate::dedup::built::Comparison;
use crate::dedup::loaded::Loaded;
use crate::hashing::Distance;
use crate::html::{self, escape};
use crate::{Error, Result, Verdicts};

const STYLE: &str = "\
.beside { display: flex; flex-wrap: wrap; gap: 1rem 3rem; align-items: flex-start }
.beside svg { width: 39rem }
.pairs { width: 100%; table-layout: fixed }
.beside td { padding-block: 0 }
.pairs th:first-child { width: 7rem }
.pairs td:first-child { padding-left: 0 }
.pairs td { padding: .4rem .8rem; vertical-align: top; overflow-wrap: anywhere }
.pairs small { display: block; color: #555 }
.pairs div { white-space: pre-wrap; max-height: 24rem; overflow: auto }
mark { background: #ffe08a; border-radius: 2px }
.gap { color: #777; background: #eee }
.picture { display: block; box-sizing: border-box; width: 8rem; height: 8rem; object-fit: contain;
  background: #f3f3f3 }
.pairs:not(.cards) .picture { float: left; margin-right: .8rem }
span.picture { padding: 2.5rem .5rem; text-align: center; color: #555 }
.cards tbody { display: flex; flex-wrap: wrap; gap: .6rem }
.cards tr { display: grid; grid-template-columns: 8rem 8rem; gap: 0 .3rem; align-content: start;
  padding: .3rem; border: 1px solid #ddd }
.cards tr:first-child { display: none }
.cards td { padding: 0; border: 0; font-size: .9em }
.cards td:first-child { grid-column: 1 / 3; text-align: left; font-weight: bold }
.cards td:first-child small { display: inline; margin-left: .5em; font-weight: normal }
@media (max-width: 40rem) { .pairs td, .pairs th { padding-inline: .3rem } .pairs th:first-child { width: 5rem } }";

/// A longer name is cut to this number of characters at its end, where a path has the file's own.
const NAME_LENGTH: usize = 80;

pub(super) struct Page<'a> {
    loaded: &'a Loaded<'a>,
    metric: Distance,
    outcome: Option<(f32, &'a Verdicts)>,
    findings: Findings,
    rows: BTreeMap<u64, Shown>,
    /// The rows of the other set, if there is one.
    rivals: Option<BTreeMap<u64, Shown>>,
}

fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

impl<'a> Page<'a> {
    pub fn new(
        loaded: &'a Loaded<'a>,
        outcome: Option<(f32, &'a Verdicts)>,
        findings: Findings,
    ) -> Result<Self> {
        let Loaded { data, other, .. } = loaded;
        let members = findings.largest.iter().flat_map(|group| &group.members);
        let pairs = Vec::from_iter(findings.inside.iter().chain(&findings.outside).chain(members));
        let rivals = || pairs.iter().map(|pair| pair.rival);
        let own = pairs.iter().map(|pair| pair.row).chain(rivals().filter(|_| other.is_none()));
        let rows = shown(loaded, data, own)?;
        let rivals = other.as_ref().map(|other| shown(loaded, other, rivals())).transpose()?;
        Ok(Self { loaded, metric: loaded.request.distance(), outcome, findings, rows, rivals })
    }

    pub fn html(&self) -> Result<String> {
        let (curve, own_line) = self.curve()?;
        let own_line = own_line.map(|line| {
            format!("\n.beside tr:nth-child({line}) {{ font-weight: bold; color: #c31 }}")
        });
        let style = [STYLE, &own_line.unwrap_or_default()].concat();
        let body = [self.summary(), curve, self.pairs(), self.groups()].concat();
        Ok(html::page(&format!("qsrank dedup: {}", self.loaded.data.name()), &style, &body))
    }

    fn all_shown(&self) -> impl Iterator<Item = &Shown> {
        self.rows.values().chain(self.rivals.iter().flat_map(BTreeMap::values))
    }

    /// Whether any file that the rows name is there. If none is, their places are not kept empty.
    fn has_pictures(&self) -> bool {
        self.all_shown().any(|row| !matches!(row.picture, None | Some(Picture::NotFound)))
    }

    /// Whether pairs are mere images, of which several fit side by side.
    fn has_cards(&self) -> bool {
        self.has_pictures() && self.all_shown().all(|row| row.text.is_none())
    }

    /// The radius, and the share of the rows that it has removed.
    fn chosen(&self) -> Option<(f32, f64)> {
        let (radius, verdicts) = self.outcome?;
        let removed = verdicts.iter().filter(|verdict| verdict.rival.is_some()).count();
        let radius = if self.metric == Distance::Hamming { radius.floor() } else { radius };
        Some((radius, removed as f64 / verdicts.len().max(1) as f64))
    }

    /// The metric, and how pairs may be missed.
    fn method(&self) -> String {
        let metric = self.metric;
        match (&self.loaded.comparison, self.loaded.settings.recall) {
            (Comparison::Exact { .. }, 1.0) => format!("{metric} distance, exact"),
            (Comparison::Exact { .. }, recall) => format!("{metric} distance, recall {recall}"),
            (Comparison::Hashed(hasher, _), _) => {
                format!("{metric} distance, by {}, which misses some pairs", hasher.method())
            }
        }
    }

    fn summary(&self) -> String {
        let (Loaded { data, other, .. }, rule) = (self.loaded, self.loaded.request.rule);
        let how = other
            .as_ref()
            .map_or(format!("rule {rule}"), |other| format!("against {}", other.name()));
        let within =
            Vec::from_iter(self.loaded.request.within.iter().map(|name| format!("{name:?}")));
        let how = match within.is_empty() {
            true => how,
            false => format!("{how}; among rows that agree in {}", within.join(" and ")),
        };
        let result = match self.outcome.zip(self.chosen()) {
            Some(((_, verdicts), (radius, share))) => {
                let (radius, kept) = (exact(radius), verdicts.kept().count());
                let beside =
                    similarity(self.metric, &radius).map(|at| format!(" (similarity {at})"));
                format!(
                    "Radius {radius}{} keeps {kept} of {} rows, and removes {}",
                    beside.unwrap_or_default(),
                    verdicts.len(),
                    percent(share)
                )
            }
            None => format!("There are {} rows, and no radius is chosen yet", data.len),
        };
        let lacks_pictures =
            !self.has_pictures() && self.all_shown().any(|at| at.picture.is_some());
        let pictures = match lacks_pictures {
            true => {
                " The rows name images, but those are neither beside the data nor in the working folder."
            }
            false => "",
        };
        format!(
            "<p><strong>{result}.</strong> Method: {}; {}.{pictures}</p>\n",
            self.method(),
            escape(&how)
        )
    }

    /// The section, and the line of its table that has the user's own radius, counted from 1.
    fn curve(&self) -> Result<(String, Option<usize>)> {
        let Findings { curve, listed, is_sampled, .. } = &self.findings;
        let chosen = self.chosen().filter(|(radius, _)| radius.is_finite());
        let is_listed = |radius| listed.contains(&radius) && chosen.is_none_or(|at| at.0 != radius);
        let mut lines = Vec::from_iter(curve.iter().copied().filter(|at| is_listed(at.0)));
        let own_place = chosen.map(|own| {
            let place = lines.partition_point(|line| line.0 < own.0);
            lines.insert(place, own);
            place
        });
        let line = |radius: String, beside: Option<String>, removed: String| {
            [radius].into_iter().chain(beside).chain([removed]).collect()
        };
        let unit = if self.metric == Distance::Hamming { "Radius in bits" } else { "Radius" };
        let beside = similarity(self.metric, "0").map(|_| "Similarity".into());
        let mut table = vec![line(unit.into(), beside, "Removed".into())];
        table.extend(lines.into_iter().map(|(radius, share)| {
            line(exact(radius), similarity(self.metric, &exact(radius)), percent(share))
        }));
        let method = match (is_sampled, &self.loaded.other) {
            (false, _) => "Every row is counted.".into(),
            (true, Some(_)) => format!("The curve is estimated from {SAMPLE} rows."),
            (true, None) => format!(
                "The curve is estimated from {SAMPLE} rows, as the share that has an earlier row within \
                 the radius. Where close rows form chains, keep-first removes fewer, and components more."
            ),
        };
        let is_saved = matches!(self.loaded.comparison, Comparison::Hashed(..))
            && self.loaded.searched().index.is_some();
        let saved = if is_saved {
            " Beyond the radius that the index was built for, it is too low."
        } else {
            ""
        };
        let dot = if chosen.is_some() { " Red is what this run has removed." } else { "" };
        let plot = plot(self.metric, curve, chosen)
            .map_err(|cause| Error::invalid(format!("drawing the plot: {cause}")))?;
        let section = format!(
            "<h2>Share removed against the radius</h2>\n<p>Where the curve is flat, duplicates have \
             ended and distinct rows have not begun. {method}{saved}{dot}</p>\n<div class=\"beside\">{plot}{}</div>\n",
            html::table(&table, 0)
        );
        Ok((section, own_place.map(|place| place + 2)))
    }

    /// The cell of a row that has this `number`, and this HTML for its `text`.
    fn cell(&self, number: u64, row: &Shown, text: Option<String>) -> String {
        let lacking = |why| format!("<span class=\"picture\">{why}</span>");
        let picture = row.picture.as_ref().filter(|_| self.has_pictures()).map(|at| match at {
            Picture::Thumbnail(address) => {
                format!("<img class=\"picture\" alt=\"\" src=\"{address}\">")
            }
            Picture::NotFound => lacking("not found"),
            Picture::TooLarge => lacking("too large to show"),
            Picture::Unreadable => lacking("cannot be decoded"),
        });
        let name = row.name.as_ref().map(|name| match marks::end(name, NAME_LENGTH) {
            Some(end) => format!(": <bdi>… {}</bdi>", escape(end)),
            None => format!(": <bdi>{}</bdi>", escape(name)),
        });
        let text = text.map(|text| format!("<div dir=\"auto\">{text}</div>"));
        let [picture, name, text] = [picture, name, text].map(Option::unwrap_or_default);
        format!("<td class=\"text\">{picture}<small>row {number}{name}</small>{text}")
    }

    fn line(&self, pair: &Pair) -> String {
        let rival = &self.rivals.as_ref().unwrap_or(&self.rows)[&pair.rival];
        let row = &self.rows[&pair.row];
        let [left, right] = match [&rival.text, &row.text].map(Option::as_deref) {
            [Some(left), Some(right)] => marks::marked([left, right]).map(Some),
            either => either.map(|text| text.map(|text| marks::excerpt(text, &[]))),
        };
        let (distance, beside) = match self.metric {
            Distance::Hamming if pair.distance == 1.0 => ("1 bit".into(), None),
            Distance::Hamming => (format!("{} bits", pair.distance), None),
            // Four places are enough beside a similarity, unless the distance has none of them.
            Distance::Cosine | Distance::Jaccard if pair.distance >= 1e-3 => {
                let distance = short((f64::from(pair.distance) * 1e4).round() / 1e4);
                (distance.clone(), similarity(self.metric, &distance))
            }
            Distance::Cosine | Distance::Jaccard => {
                let rounded = format!("{:.4}", pair.distance);
                (short(pair.distance.into()), similarity(self.metric, &rounded))
            }
            _ => (short(pair.distance.into()), None),
        };
        let beside = beside.map(|at| format!("<small>similarity {at}</small>")).unwrap_or_default();
        let (left, right) = (self.cell(pair.rival, rival, left), self.cell(pair.row, row, right));
        format!("<tr><td>{distance}{beside}{left}{right}\n")
    }

    /// Some `pairs`, whose sides have these headings.
    fn side_by_side(&self, pairs: &[Pair], [left, right]: [&str; 2]) -> String {
        if pairs.is_empty() {
            return "<p>None were found.</p>\n".into();
        }
        let left = if self.rivals.is_some() { "Row of the other set" } else { left };
        format!(
            "<table class=\"pairs{}\">\n<tr><th>Distance<th class=\"text\">{left}<th class=\"text\">{right}\n{}</table>\n",
            if self.has_cards() { " cards" } else { "" },
            String::from_iter(pairs.iter().map(|pair| self.line(pair)))
        )
    }

    fn pairs(&self) -> String {
        let Findings { inside, outside, is_sampled, .. } = &self.findings;
        let legend = match self.all_shown().any(|row| row.text.is_some()) {
            true => " Words that differ are marked.",
            false if self.has_cards() => " The row on the left is the one that stays.",
            false => "",
        };
        if self.outcome.is_none() {
            return format!(
                "<h2>Pairs at rising distances</h2>\n<p>Read down until the two sides stop being \
                 duplicates, and choose a radius just before that.{legend}</p>\n{}",
                self.side_by_side(outside, ["Earlier row", "Row"])
            );
        }
        format!(
            "<h2>Pairs inside the radius</h2>\n<p>These rows are removed, from the least alike of all to \
             the most alike. If the first are no duplicates, tighten the radius to where duplicates \
             begin.{legend}</p>\n{}\
             <h2>Pairs outside the radius</h2>\n<p>These {}rows are kept, from the most alike to the least. \
             If the first are duplicates, widen the radius to where duplicates end.</p>\n{}",
            self.side_by_side(inside, ["Kept", "Removed"]),
            if *is_sampled { "sampled " } else { "" },
            self.side_by_side(outside, ["Earlier row", "Kept"])
        )
    }

    fn groups(&self) -> String {
        let Findings { sizes, largest, .. } = &self.findings;
        if largest.is_empty() {
            return String::new();
        }
        // A group of the data's own has its kept row too.
        let own = usize::from(self.rivals.is_none());
        let mut table =
            vec![["Rows in a group", "Groups", "Rows removed"].map(String::from).into()];
        let sizes = Vec::from_iter(sizes.iter().map(|(dropped, &groups)| (dropped + own, groups)));
        let class = |size: usize| if size <= 4 { size } else { size.next_power_of_two() };
        for alike in sizes.chunk_by(|a, b| class(a.0) == class(b.0)) {
            let (least, most) = (alike[0].0, alike[alike.len() - 1].0);
            table.push(vec![
                if least == most { least.to_string() } else { format!("{least} to {most}") },
                alike.iter().map(|at| at.1).sum::<usize>().to_string(),
                alike.iter().map(|at| (at.0 - own) * at.1).sum::<usize>().to_string(),
            ]);
        }
        let largest = largest.iter().map(|group| {
            let pairs = self.side_by_side(&group.members, ["Kept", "Removed"]);
            format!("<h3>Group of row {}: {} removed</h3>\n{pairs}", group.rival, group.dropped)
        });
        format!(
            "<h2>Sizes of groups</h2>\n{}\n<h2>The largest groups</h2>\n<p>Each shows some of its rows, \
             from the nearest to the farthest.</p>\n{}",
            html::table(&table, 0),
            String::from_iter(largest)
        )
    }
}
