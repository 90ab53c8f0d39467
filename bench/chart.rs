//! Draws the comparison with the peer as an SVG file.

use std::fmt::Write;

const LEFT: f64 = 200.0;
const LONGEST_BAR: f64 = 380.0;
const COLOURS: [&str; 2] = ["#2457c5", "#8a93a3"];

pub fn bars(rows: &[(String, [f64; 2])]) -> String {
    let (most, height) = (rows.iter().flat_map(|row| row.1).fold(0.0, f64::max), 56 + rows.len() * 48);
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 720 {height}\" font-family=\"sans-serif\" font-size=\"13\">\n\
         <title>Operations per second on one core: Portico and oidc-provider</title>\n\
         <rect width=\"720\" height=\"{height}\" fill=\"#fff\"/>\n\
         <text x=\"12\" y=\"26\" font-weight=\"bold\">Per second, on one core</text>\n"
    );
    for (index, name) in ["Portico", "oidc-provider"].into_iter().enumerate() {
        let (x, colour) = (LEFT + 90.0 * index as f64, COLOURS[index]);
        writeln!(svg, r#"<rect x="{x}" y="15" width="12" height="12" fill="{colour}"/><text x="{}" y="26">{name}</text>"#, x + 17.0).unwrap();
    }
    for (row, (name, rates)) in rows.iter().enumerate() {
        writeln!(svg, r#"<text x="12" y="{}">{name}</text>"#, 69 + row * 48).unwrap();
        for (index, rate) in rates.iter().enumerate() {
            let (y, width, colour) =
                (48 + row * 48 + index * 18, (rate / most * LONGEST_BAR).round(), COLOURS[index]);
            let ratio = if index == 0 { format!(" ({:.1}×)", rate / rates[1]) } else { String::new() };
            writeln!(
                svg,
                r#"<rect x="{LEFT}" y="{y}" width="{width}" height="16" fill="{colour}"/><text x="{}" y="{}">{rate:.0}{ratio}</text>"#,
                LEFT + width + 6.0,
                y + 13
            )
            .unwrap();
        }
    }
    svg + "</svg>\n"
}
