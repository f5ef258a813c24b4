//! The chunks in which pictures travel (3.3), and the files that they become.

const MONO_12: u32 = 250;
const MONO_8: u32 = 251;
const JPEG: u32 = 260;
const FORMAT_8U: u32 = 0;
const FORMAT_16U: u32 = 2;
/// Up to the frame count. Later versions only append to it.
const SHORTEST_HEADER: usize = 36;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chunk<'a> {
    pub kind: u32,
    pub width: u32,
    pub height: u32,
    pub pixel_format: u32,
    /// With its padding.
    pub data: &'a [u8],
}

fn word(bytes: &[u8], index: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(4 * index..)?.first_chunk()?))
}

impl<'a> Chunk<'a> {
    pub fn seems_to_start(bytes: &[u8]) -> bool {
        matches!(word(bytes, 0), Some(MONO_12 | MONO_8 | JPEG)) && matches!(word(bytes, 3), Some(1..=3))
    }

    /// The chunk at the start of `bytes`, and its size.
    pub fn parse(bytes: &'a [u8]) -> Result<(Self, usize), String> {
        let [kind, size, header, version, width, height, pixel_format] =
            std::array::from_fn(|index| word(bytes, index).unwrap_or(0));
        let (size, header) = (size as usize, header as usize);
        match bytes.get(header..size) {
            _ if !(1..=3).contains(&version) => Err(format!("a chunk has the unknown header version {version}")),
            Some(data) if header >= SHORTEST_HEADER => Ok((Self { kind, width, height, pixel_format, data }, size)),
            _ => Err(format!("a chunk has {size} bytes with a header of {header}, and {} are left", bytes.len())),
        }
    }

    pub fn parse_all(mut bytes: &'a [u8]) -> Result<Vec<Self>, String> {
        let mut chunks = Vec::new();
        while !bytes.is_empty() {
            let (chunk, size) = Self::parse(bytes)?;
            chunks.push(chunk);
            bytes = &bytes[size..];
        }
        Ok(chunks)
    }

    /// The extension and the content of a file. It takes milliseconds.
    pub fn to_file(self) -> Result<(&'static str, Vec<u8>), String> {
        match (self.kind, self.pixel_format) {
            (JPEG, _) => {
                let start = self.data.windows(2).position(|mark| mark == [0xFF, 0xD8]);
                let end = self.data.windows(2).rposition(|mark| mark == [0xFF, 0xD9]);
                let picture = start.zip(end).and_then(|(start, end)| self.data.get(start..end + 2));
                Ok(("jpg", picture.ok_or("a JPEG chunk holds no whole JPEG")?.to_vec()))
            }
            (MONO_8, FORMAT_8U) => self.png(self.pixels(1)?, png::BitDepth::Eight),
            (MONO_12 | MONO_8, FORMAT_16U) => {
                let factor = if self.kind == MONO_12 { 16 } else { 1 };
                let widen = |pixel: &[u8; 2]| u16::from_le_bytes(*pixel).saturating_mul(factor).to_be_bytes();
                let pixels: Vec<u8> = self.pixels(2)?.as_chunks().0.iter().flat_map(widen).collect();
                self.png(&pixels, png::BitDepth::Sixteen)
            }
            (kind, format) => Err(format!("chunks of type {kind} in pixel format {format} cannot be stored")),
        }
    }

    fn pixels(&self, depth: usize) -> Result<&'a [u8], String> {
        let Self { width, height, data, .. } = *self;
        let length = (width as usize).saturating_mul(height as usize).saturating_mul(depth);
        data.get(..length).ok_or_else(|| format!("a picture of {width} x {height} has only {} bytes", data.len()))
    }

    fn png(&self, pixels: &[u8], depth: png::BitDepth) -> Result<(&'static str, Vec<u8>), String> {
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.width, self.height);
        encoder.set_color(png::ColorType::Grayscale);
        encoder.set_depth(depth);
        encoder.set_compression(png::Compression::Fastest);
        let written = encoder.write_header().and_then(|mut writer| {
            writer.write_image_data(pixels)?;
            writer.finish()
        });
        written.map_err(|error| format!("a picture cannot be written as PNG: {error}"))?;
        // The store counts the length of what waits for the disk, not its capacity.
        file.shrink_to_fit();
        Ok(("png", file))
    }
}
