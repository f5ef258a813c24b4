//! The way in for `tests/fuzz`.

use crate::{expression::Expression, number};

/// Reads the text as a number and as an expression.
pub fn text(text: &str) {
    if let Ok(number) = number::parse(text) {
        assert_eq!(number::parse(&number.to_string()), Ok(number));
    }
    if let Ok(expression) = Expression::parse(text) {
        for value in [0.0, -1.5, f64::MAX, f64::NAN] {
            expression.evaluate(&vec![value; expression.names().len()]);
        }
    }
}
