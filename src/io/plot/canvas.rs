//! Pixels. Cells are filled without blending, at twice the final resolution, so that no seam shows
//! between neighbours however small they are.

use std::io::{self, Write};

use ab_glyph::{Font, FontRef};

pub(super) type Rgb = [u8; 3];

pub(super) const PAPER: Rgb = [255; 3];
pub(super) const INK: Rgb = [20; 3];

/// The width of a character of the font, over its size.
pub(super) const ADVANCE: f64 = 0.602;

/// Samples along a pixel's side.
const SAMPLES: usize = 2;

fn mix(under: Rgb, over: Rgb, share: f64) -> Rgb {
    [0, 1, 2].map(|k| (f64::from(under[k]) + share * (f64::from(over[k]) - f64::from(under[k]))).round() as u8)
}

pub(super) struct Bitmap {
    pub width: usize,
    pub height: usize,
    pixels: Vec<Rgb>,
}

impl Bitmap {
    pub fn new(width: usize, height: usize) -> Self {
        Self { width, height, pixels: vec![PAPER; width * height] }
    }

    fn blend(&mut self, x: i64, y: i64, colour: Rgb, share: f64) {
        if (0..self.width as i64).contains(&x) && (0..self.height as i64).contains(&y) {
            let pixel = &mut self.pixels[y as usize * self.width + x as usize];
            *pixel = mix(*pixel, colour, share);
        }
    }

    pub fn rectangle(&mut self, [left, top, width, height]: [f64; 4], colour: Rgb) {
        for y in top.round() as i64..(top + height).round() as i64 {
            (left.round() as i64..(left + width).round() as i64).for_each(|x| self.blend(x, y, colour, 1.0));
        }
    }

    pub fn paste(&mut self, left: usize, top: usize, other: &Self) {
        for (y, row) in other.pixels.chunks(other.width).enumerate() {
            self.pixels[(top + y) * self.width + left..][..other.width].copy_from_slice(row);
        }
    }

    /// `[left, baseline]` is where it starts.
    pub fn text(&mut self, [left, baseline]: [f64; 2], size: f64, text: &str) {
        let font = FontRef::try_from_slice(epaint_default_fonts::HACK_REGULAR).expect("the built-in font is sound");
        let scale = size as f32 * font.height_unscaled() / font.units_per_em().unwrap_or(2048.0);
        for (k, character) in text.chars().enumerate() {
            let at = ((left + k as f64 * ADVANCE * size) as f32, baseline.round() as f32);
            if let Some(glyph) = font.outline_glyph(font.glyph_id(character).with_scale_and_position(scale, at)) {
                let corner = glyph.px_bounds().min;
                glyph.draw(|x, y, cover| {
                    self.blend(
                        corner.x as i64 + i64::from(x),
                        corner.y as i64 + i64::from(y),
                        INK,
                        cover.min(1.0).into(),
                    )
                });
            }
        }
    }

    pub fn write_png(&self, file: impl Write) -> io::Result<()> {
        let mut encoder = png::Encoder::new(file, self.width as u32, self.height as u32);
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header()?;
        Ok(writer.write_image_data(self.pixels.as_flattened()).and_then(|()| writer.finish())?)
    }
}

/// The cells, with their edges kept apart so that a later cell cannot cover them.
pub(super) struct Layer {
    fills: Bitmap,
    edges: Vec<u8>,
    crossings: Vec<f64>,
}

impl Layer {
    pub fn new(width: usize, height: usize) -> Self {
        let fills = Bitmap::new(SAMPLES * width, SAMPLES * height);
        Self { edges: vec![0; fills.pixels.len()], fills, crossings: Vec::new() }
    }

    /// Colours the samples whose centres lie within `outline`, which is in pixels.
    pub fn fill(&mut self, outline: &[[f64; 2]], colour: Rgb) {
        let Bitmap { width, height, .. } = self.fills;
        let first_after = |place: f64, limit: usize| ((SAMPLES as f64 * place - 0.5).ceil() as usize).min(limit);
        let (top, bottom) =
            outline.iter().fold((f64::MAX, f64::MIN), |(top, bottom), point| (point[1].min(top), point[1].max(bottom)));
        for row in first_after(top, height)..first_after(bottom, height) {
            let y = (row as f64 + 0.5) / SAMPLES as f64;
            self.crossings.clear();
            for (a, b) in outline.iter().zip(outline.iter().cycle().skip(1)).filter(|(a, b)| (a[1] <= y) != (b[1] <= y))
            {
                self.crossings.push(a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0]));
            }
            self.crossings.sort_unstable_by(f64::total_cmp);
            for span in self.crossings.chunks_exact(2) {
                // A little wider, since neighbours on a map meet only roughly.
                let start = first_after(span[0] - 0.05, width);
                let end = first_after(span[1] + 0.05, width);
                self.fills.pixels[row * width..][start.min(end)..end].fill(colour);
            }
        }
    }

    pub fn stroke(&mut self, line: &[[f64; 2]], opacity: f64) {
        let Bitmap { width, height, .. } = self.fills;
        for pair in line.windows(2) {
            let [a, b] = [pair[0], pair[1]].map(|point| point.map(|x| SAMPLES as f64 * x - 0.5));
            let along = usize::from((b[1] - a[1]).abs() > (b[0] - a[0]).abs());
            let slope = (b[1 - along] - a[1 - along]) / (b[along] - a[along]);
            let limit = [width, height][along];
            for step in a[along].min(b[along]).ceil() as usize..(a[along].max(b[along]).ceil() as usize).min(limit) {
                let across = a[1 - along] + slope * (step as f64 - a[along]);
                for near in
                    [-1.0, 0.0, 1.0].map(|offset| across.round() + offset).into_iter().filter(|&near| near >= 0.0)
                {
                    let [x, y] = if along == 0 { [step, near as usize] } else { [near as usize, step] };
                    if x < width && y < height {
                        let cover = (1.3 - (near - across).abs()).clamp(0.0, 1.0);
                        self.edges[y * width + x] = self.edges[y * width + x].max((255.0 * opacity * cover) as u8);
                    }
                }
            }
        }
    }

    pub fn finish(self) -> Bitmap {
        let mut image = Bitmap::new(self.fills.width / SAMPLES, self.fills.height / SAMPLES);
        for (i, pixel) in image.pixels.iter_mut().enumerate() {
            let corner = SAMPLES * (i / image.width * self.fills.width + i % image.width);
            let mut sum = [0; 3];
            for sample in (0..SAMPLES * SAMPLES).map(|k| corner + k / SAMPLES * self.fills.width + k % SAMPLES) {
                let colour = mix(self.fills.pixels[sample], INK, f64::from(self.edges[sample]) / 255.0);
                (0..3).for_each(|k| sum[k] += usize::from(colour[k]));
            }
            *pixel = sum.map(|sum| (sum / (SAMPLES * SAMPLES)) as u8);
        }
        image
    }
}
