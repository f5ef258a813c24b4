//! `raw × gradient + offset` in decimal arithmetic, so that 242 × 0.1 is exactly 24.2.

use fieldtap_model::Value;

/// Digits of a gradient beyond these only describe a rounded conversion factor, not the device's resolution.
const SIGNIFICANT_DIGITS: u32 = 6;
const MAX_SCALE: u32 = 18;

#[derive(Clone, Debug, PartialEq)]
pub struct Scale {
    gradient: f64,
    offset: f64,
    /// Gradient and offset as integers, both multiplied by ten to the power of `scale`, and by `surplus`.
    multiplier: i128,
    addend: i128,
    surplus: i128,
    scale: u8,
}

impl Scale {
    /// `None` for a gradient of zero, or for numbers too large to mean anything.
    pub fn new(gradient: f64, offset: f64) -> Option<Self> {
        if !(1e-15..1e15).contains(&gradient.abs()) || !(0.0..1e15).contains(&offset.abs()) {
            return None;
        }
        let exact = decimals(gradient).max(decimals(offset)).min(MAX_SCALE);
        let significant = (f64::from(SIGNIFICANT_DIGITS - 1) - gradient.abs().log10().floor()).max(0.0) as u32;
        let scale = exact.min(significant);
        Some(Self {
            gradient,
            offset,
            multiplier: shifted(gradient, exact)?,
            addend: shifted(offset, exact)?,
            surplus: 10i128.pow(exact - scale),
            scale: scale as u8,
        })
    }

    pub fn integer(&self, raw: i128) -> Value {
        let exact = raw.checked_mul(self.multiplier).and_then(|product| product.checked_add(self.addend));
        let digits = match exact {
            Some(exact) if self.surplus > 1 => {
                Some(exact.saturating_add(exact.signum() * self.surplus / 2) / self.surplus)
            }
            other => other,
        };
        match digits.and_then(|digits| i64::try_from(digits).ok()) {
            Some(digits) => Value::Decimal { digits, scale: self.scale },
            None => Value::Float64(self.apply(raw as f64)),
        }
    }

    pub fn apply(&self, raw: f64) -> f64 {
        raw * self.gradient + self.offset
    }

    pub fn undo(&self, value: f64) -> f64 {
        (value - self.offset) / self.gradient
    }
}

/// A double prints as the shortest decimal that reads back as it, which is what the IODD said.
fn decimals(number: f64) -> u32 {
    number.to_string().split_once('.').map_or(0, |(_, fraction)| fraction.len() as u32)
}

fn shifted(number: f64, places: u32) -> Option<i128> {
    let text = number.to_string();
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    format!("{whole}{fraction:0<places$.places$}", places = places as usize).parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scaling_is_exact_up_to_six_digits_of_the_gradient() {
        for (raw, gradient, offset, expected) in [
            (242, 0.1, 0.0, "24.2"),
            (242, 0.18, 32.0, "75.56"),
            (-500, 0.18, 32.0, "-58.00"),
            (3, 1.0, -0.25, "2.75"),
            (7, 1000.0, 0.0, "7000"),
            (100, 0.145038, 0.0, "14.503800"),
            (6000, 0.000166666666666667, 0.0, "1.000000000"),
            (-1000, 35.314666721, 0.0, "-35314.6667"),
            (5, -0.5, 0.0, "-2.5"),
        ] {
            assert_eq!(Scale::new(gradient, offset).unwrap().integer(raw).to_string(), expected);
        }
    }

    #[test]
    fn a_product_beyond_64_bits_is_approximated_and_never_wraps() {
        assert_eq!(Scale::new(10.0, 0.0).unwrap().integer(u64::MAX.into()), Value::Float64(u64::MAX as f64 * 10.0));
    }
}
