//! `dedup --report`

use std::collections::BTreeSet;

use base64::Engine;
use image::{ImageFormat, Rgb, RgbImage};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::{Folder, npy};

struct Page(String);

impl Folder {
    fn report(&self, line: &str) -> Page {
        self.out(&format!("dedup {line} --device cpu --report page.html"));
        Page(std::fs::read_to_string(self.path("page.html")).unwrap())
    }
}

impl Page {
    /// The cells of each line of the first table below a `heading`, without the table's own.
    fn table(&self, heading: &str) -> Vec<Vec<&str>> {
        let below = self.0.split_once(&format!("<h2>{heading}")).expect(heading).1;
        let lines = below.split("</table>").next().unwrap().split("<tr>").skip(2);
        let cells = lines.map(|line| line.split("<td").skip(1));
        cells.map(|all| all.map(|cell| cell.split_once('>').unwrap().1.trim()).collect()).collect()
    }

    fn radii(&self) -> Vec<&str> {
        self.table("Share removed").iter().map(|line| line[0]).collect()
    }

    fn distances(&self, heading: &str) -> Vec<f64> {
        let number = |line: &Vec<&str>| line[0].split(['<', ' ']).next().unwrap().parse().unwrap();
        self.table(heading).iter().map(number).collect()
    }
}

/// 600 rows of one template, 40 lone pairs that differ in ever more words, and 50 exact copies.
fn sentences() -> String {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut words = |count: usize| {
        String::from_iter((0..count).map(|_| format!("w{} ", rng.random_range(0..1_000_000))))
    };
    let mut lines = Vec::new();
    let template = format!("village {}", words(39));
    lines.extend((0..600).map(|row| format!("{template}{}", words(1 + row % 9))));
    for pair in 0..40 {
        let shared = words(40);
        lines.extend([0, 1].map(|_| format!("{shared}{}", words(1 + pair / 2))));
    }
    (0..50).for_each(|_| lines.extend(vec![words(40); 2]));
    lines.join("\n")
}

#[test]
fn pairs_are_spread_over_distances_and_templates() {
    let folder = Folder::new();
    folder.write("a.txt", sentences());
    let line = "a.txt --method minhash --shingles words:1";
    let (free, chosen) = (folder.report(line), folder.report(&format!("{line} -r 0.23")));
    for (page, heading, count, [from, to]) in [
        (&free, "Pairs at rising", 20, [0.0, 0.5]),
        (&chosen, "Pairs inside", 10, [0.0, 0.23]),
        (&chosen, "Pairs outside", 10, [0.23, 0.43]),
    ] {
        let (table, distances) = (page.table(heading), page.distances(heading));
        assert_eq!(table.len(), count, "{heading}");
        assert!(table.iter().filter(|line| line[2].contains("village")).count() <= 2, "{heading}");
        assert!(distances.iter().filter(|&&distance| distance == 0.0).count() <= 1);
        assert!(distances.iter().all(|distance| (from..=to).contains(distance)), "{distances:?}");
        let fifth = |distance: &f64| (((distance - from) / (to - from) * 5.0) as usize).min(4);
        assert_eq!(BTreeSet::from_iter(distances.iter().map(fifth)).len(), 5, "{distances:?}");
        assert!(table.iter().all(|line| line[0].starts_with("0<") != line[2].contains("<mark>")));
    }
    assert_eq!(free.radii().join(" "), "0 0.05 0.1 0.15 0.2 0.25 0.3 0.35 0.4 0.45 0.5");
    assert!(chosen.radii().join(" ").contains(" 0.2 0.225 0.23 0.25 "));
    assert!(chosen.0.contains("Radius 0.23 (similarity 0.77) keeps"));
    assert!(chosen.table("Share removed").iter().any(|line| line[..2] == ["0.23", "0.77"]));
}

#[test]
fn bits_are_whole_and_each_share_is_that_of_a_run() {
    let (folder, mut rng) = (Folder::new(), Xoshiro256PlusPlus::seed_from_u64(2));
    let codes = Vec::from_iter((0..100).map(|_| rng.random::<u64>()));
    let near = codes.iter().zip(0..).map(|(code, at)| code ^ ((1 << (at % 12)) - 1));
    let all = codes.iter().copied().chain(near);
    folder.write("a.txt", String::from_iter(all.map(|code| format!("{code:016x}\n"))));
    let page = folder.report("a.txt --metric hamming -r 6.5");
    assert_eq!(page.radii().len(), 17);
    for (bits, line) in (0..=12).zip(page.table("Share removed")) {
        let removed = (0..100).filter(|at| at % 12 <= bits).count();
        assert_eq!(line, [bits.to_string(), format!("{:.1}%", removed as f64 / 2.0)]);
    }
    assert_eq!(page.distances("Pairs inside")[0], 6.0);
    assert_eq!(page.distances("Pairs outside")[0], 7.0);
}

#[test]
fn pairs_stay_within_their_class() {
    let folder = Folder::new();
    folder.write("a.csv", "lang,x,y\nen,1,0\nde,1,0\nen,1,0.1\nde,0,1\n");
    let page = folder.report("a.csv --similarity 0.9 --within lang");
    assert!(page.0.contains("Radius 0.1 (similarity 0.9) keeps 3 of 4 rows"));
    assert!(page.0.contains("among rows that agree in &quot;lang&quot;"));
    assert_eq!([page.distances("Pairs inside"), page.distances("Pairs outside")], [[0.005], [1.0]]);
}

#[test]
fn extreme_radii_and_sets_have_a_page() {
    let folder = Folder::new();
    folder.write("one.npy", npy(2, &[1.0, 2.0]));
    folder.write("same.npy", npy(2, &[1.0; 40]));
    folder.write("huge.npy", npy(1, &[-1e38, 1e38, 0.0, 1e-38]));
    for data in ["one.npy", "same.npy", "huge.npy", "base.npy", "same.npy --metric cosine"] {
        for radius in ["0", "1e-40", "3e38", "inf"] {
            let page = folder.report(&format!("{data} -r {radius}"));
            assert!((1..25).contains(&page.radii().len()) && !page.0.contains("NaN"), "{data}");
        }
    }
}

#[test]
fn images_are_shown_and_bad_ones_named() {
    let folder = Folder::new();
    std::fs::create_dir_all(folder.path("set/img")).unwrap();
    let save = |name: &str, format| {
        let image = RgbImage::from_pixel(400, 200, Rgb([200, 30, 30]));
        image.save_with_format(folder.path(name), format).unwrap();
    };
    // Beside the data, in the working folder, and under a wrong extension.
    save("set/img/a.png", ImageFormat::Png);
    save("<b>.JPG", ImageFormat::Jpeg);
    save("set/img/c.png", ImageFormat::WebP);
    save("set/img/huge.bmp", ImageFormat::Bmp);
    let mut huge = std::fs::read(folder.path("set/img/huge.bmp")).unwrap();
    huge[18..26].copy_from_slice(bytemuck::cast_slice(&[60_000u32; 2]));
    folder.write("set/img/huge.bmp", huge);
    folder.write("set/img/cut.png", &std::fs::read(folder.path("set/img/a.png")).unwrap()[..60]);
    let names = ["img/a.png", "<b>.JPG", "img/c.png", "img/huge.bmp", "img/cut.png", "img/no.png"];
    let hashes = ["00ff00ff00ff00f", "ff00ff00ff00ffa"];
    let lines = (0..6).map(|at| format!("{at},{},{}{at}\n", names[at], hashes[at / 3]));
    folder.write("set/a.csv", "id,path,hash\n".to_owned() + &String::from_iter(lines));

    for names in ["--id-column path", "--id-column id"] {
        let Page(page) = folder.report(&format!("set/a.csv --metric hamming -r 4 {names}"));
        let addresses = page.split("src=\"").skip(1).map(|rest| rest.split('"').next().unwrap());
        let thumbnails = addresses.map(|address| {
            let encoded = address.strip_prefix("data:image/jpeg;base64,").unwrap();
            let bytes = base64::engine::general_purpose::STANDARD.decode(encoded).unwrap();
            let thumbnail = image::load_from_memory(&bytes).unwrap().to_rgb8();
            assert_eq!(thumbnail.dimensions(), (160, 80));
            assert!(thumbnail.get_pixel(80, 40).0[0].abs_diff(200) < 9);
        });
        assert!(thumbnails.count() >= 3 && !page.contains("<b>"));
        for (name, why) in
            [("3", "too large to show"), ("4", "cannot be decoded"), ("5", "not found")]
        {
            assert!(page.contains(&format!("{why}</span><small>row {name}: ")), "{why}");
        }
        for row in ["0: <bdi>img/a.png", "1: <bdi>&lt;b&gt;.JPG", "2: <bdi>img/c.png"] {
            assert!(page.contains(&format!("\"><small>row {row}")), "{row}");
        }
    }
    folder.write("gone.csv", "path,hash\nx.png,00ff00ff00ff00fa\ny.png,00ff00ff00ff00fb\n");
    let Page(page) = folder.report("gone.csv --metric hamming -r 4");
    assert!(page.contains("neither beside the data") && !page.contains("class=\"picture"));
}
