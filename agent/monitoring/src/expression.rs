//! Arithmetic and conditions over named inputs, on `exmex`.
//!
//! What has no result, such as a division by zero, is NaN, and stays so through every operator.

use exmex::{BinOp, Express, FlatEx, MakeOperators, Operator};

use crate::number;

const LONGEST: usize = 1000;
const DEEPEST: usize = 20;
const FUNCTIONS: [&str; 12] =
    ["abs", "sqrt", "exp", "ln", "log10", "sin", "cos", "tan", "round", "floor", "min", "max"];
/// As they are typed, the longer first, and as `exmex` gets them.
const INFIX: [(&str, &str); 16] = [
    ("&&", "&"),
    ("||", "|"),
    ("<=", "<="),
    (">=", ">="),
    ("==", "=="),
    ("!=", "<>"),
    ("<>", "<>"),
    ("<", "<"),
    (">", ">"),
    ("+", "+"),
    ("-", "-"),
    ("−", "-"),
    ("*", "*"),
    ("/", "/"),
    ("%", "%"),
    ("^", "^"),
];

fn finite(result: f64) -> f64 {
    if result.is_finite() { result } else { f64::NAN }
}

/// `result`, unless an operand has none.
fn given(a: f64, b: f64, result: impl Into<f64>) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { finite(result.into()) }
}

/// Takes 0.1 + 0.2 for 0.3.
fn same(a: f64, b: f64) -> bool {
    (a - b).abs() <= a.abs().max(b.abs()) * 1e-13
}

#[derive(Clone, Debug)]
struct Operators;

impl MakeOperators<f64> for Operators {
    fn make<'a>() -> Vec<Operator<'a, f64>> {
        let infix = |name, prio, apply| Operator::make_bin(name, BinOp { apply, prio, is_commutative: false });
        vec![
            infix("min", 0, |a, b| given(a, b, a.min(b))),
            infix("max", 0, |a, b| given(a, b, a.max(b))),
            infix("|", 1, |a, b| given(a, b, a != 0.0 || b != 0.0)),
            infix("&", 2, |a, b| given(a, b, a != 0.0 && b != 0.0)),
            infix("==", 3, |a, b| given(a, b, same(a, b))),
            infix("<>", 3, |a, b| given(a, b, !same(a, b))),
            infix("<", 3, |a, b| given(a, b, a < b && !same(a, b))),
            infix(">", 3, |a, b| given(a, b, a > b && !same(a, b))),
            infix("<=", 3, |a, b| given(a, b, a < b || same(a, b))),
            infix(">=", 3, |a, b| given(a, b, a > b || same(a, b))),
            infix("+", 4, |a, b| finite(a + b)),
            infix("-", 4, |a, b| finite(a - b)),
            infix("*", 5, |a, b| finite(a * b)),
            infix("/", 5, |a, b| finite(a / b)),
            infix("%", 5, |a, b| finite(a % b)),
            infix("~", 6, |a, b| finite(a * b)),
            infix("^", 7, |a, b| given(a, b, a.powf(b))),
            Operator::make_unary("neg", |a| -a),
            Operator::make_unary("not", |a| given(a, a, a == 0.0)),
            Operator::make_unary("abs", f64::abs),
            Operator::make_unary("sqrt", f64::sqrt),
            Operator::make_unary("exp", |a| finite(a.exp())),
            Operator::make_unary("ln", |a| finite(a.ln())),
            Operator::make_unary("log10", |a| finite(a.log10())),
            Operator::make_unary("sin", f64::sin),
            Operator::make_unary("cos", f64::cos),
            Operator::make_unary("tan", f64::tan),
            Operator::make_unary("round", f64::round),
            Operator::make_unary("floor", f64::floor),
        ]
    }
}

/// Spells an expression out for `exmex`, which knows no decimal comma, misreads nested `min(a, b)`, takes `-a^2` for
/// `(-a)^2`, and does not say where a mistake is.
struct Speller<'a> {
    rest: &'a str,
    out: String,
    /// For each open bracket, `min` or `max` if it is theirs.
    brackets: Vec<Option<&'a str>>,
}

impl<'a> Speller<'a> {
    fn eat(&mut self, token: &str) -> bool {
        self.rest.trim_start().strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn take(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.rest.split_at(self.rest.find(|c| !belongs(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn unexpected(&self, wanted: &str) -> String {
        match self.rest.trim() {
            "" => format!("{wanted} is missing at the end"),
            rest => format!("{wanted} must come at {:?}", rest.chars().take(20).collect::<String>()),
        }
    }

    fn number(&mut self) -> Result<f64, String> {
        let mut text = self.take(|c| c.is_ascii_digit() || c == '.').to_owned();
        for mark in [",", "e", "e-", "e+", "E", "E-", "E+"] {
            if let Some(rest) =
                self.rest.strip_prefix(mark).filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
            {
                if mark == "," && self.brackets.last().is_some_and(Option::is_some) {
                    return Err("within min and max, write a decimal point, and a space after each comma".to_owned());
                }
                self.rest = rest;
                text = text + mark + self.take(|c| c.is_ascii_digit());
            }
        }
        number::parse(&text)
    }

    /// Reads up to and including a number or name.
    fn operand(&mut self) -> Result<(), String> {
        loop {
            self.rest = self.rest.trim_start();
            if self.brackets.len() > DEEPEST {
                return Err(format!("it may have {DEEPEST} brackets within each other at most"));
            } else if self.eat("(") {
                self.brackets.push(None);
                self.out += "(";
            } else if self.eat("-") || self.eat("−") {
                let binds_tightly = ["^ ", "not ", "neg "].iter().any(|end| self.out.ends_with(end));
                self.out += if binds_tightly { "neg " } else { "(neg 1) ~ " };
            } else if self.eat("!") {
                self.out += "not ";
            } else if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
                let number = self.number()?;
                self.out += &number.to_string();
                return Ok(());
            } else {
                let name = self.take(|c| c.is_alphanumeric() || c == '_');
                if name.is_empty() {
                    return Err(self.unexpected("a number or an input"));
                } else if !self.eat("(") {
                    self.out += &format!("{{{name}}}");
                    return Ok(());
                } else if !FUNCTIONS.contains(&name) {
                    return Err(format!("there is no function `{name}`; there are: {}", FUNCTIONS.join(", ")));
                }
                let is_infix = matches!(name, "min" | "max");
                self.brackets.push(is_infix.then_some(name));
                self.out += &format!("{}(", if is_infix { "" } else { name });
            }
        }
    }

    fn spell(mut self) -> Result<String, String> {
        loop {
            self.operand()?;
            while self.eat(")") {
                self.brackets.pop().ok_or("a bracket is closed that was not opened")?;
                self.out += ")";
            }
            if self.rest.trim().is_empty() {
                return if self.brackets.is_empty() { Ok(self.out) } else { Err(self.unexpected("a `)`")) };
            }
            let of_comma = self.brackets.last().copied().flatten().filter(|_| self.eat(",") || self.eat(";"));
            let operator = of_comma.or_else(|| INFIX.iter().find(|(typed, _)| self.eat(typed)).map(|(_, name)| *name));
            let operator = operator.ok_or_else(|| self.unexpected("an operator, such as +, *, >, == or &&,"))?;
            self.out += &format!(" {operator} ");
        }
    }
}

#[derive(Clone, Debug)]
pub struct Expression(FlatEx<f64, Operators>);

impl Expression {
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.len() > LONGEST {
            return Err(format!("it may have {LONGEST} characters at most"));
        }
        let spelled = Speller { rest: text, out: String::new(), brackets: Vec::new() }.spell()?;
        FlatEx::parse_wo_compile(&spelled).map(Self).map_err(|error| error.to_string())
    }

    /// In the order in which [`Self::evaluate`] takes their values.
    pub fn names(&self) -> &[String] {
        self.0.var_names()
    }

    pub fn evaluate(&self, values: &[f64]) -> Option<f64> {
        self.0.eval(values).ok().filter(|result| result.is_finite())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn result(text: &str) -> Option<f64> {
        let expression = Expression::parse(text).unwrap_or_else(|error| panic!("{text}: {error}"));
        let value = |name: &String| if name == "a" { 3.0 } else { 2.0 };
        expression.evaluate(&expression.names().iter().map(value).collect::<Vec<_>>())
    }

    #[test]
    fn expressions_mean_what_they_do_at_school() {
        for (text, expected) in [
            ("a - b - 1", 0.0),
            ("12 / a * b", 8.0),
            ("-a^2", -9.0),
            ("b^-1 * 4", 2.0),
            ("a / -b", -1.5),
            ("a * 0,5 + 1e-1 * 10", 2.5),
            ("min(a, max(1, b; 0), 7) + minimum", 4.0),
            ("a > 2 && !(b > 2) || 0", 1.0),
            ("0.1 + 0.2 == 0.3", 1.0),
            ("sqrt(abs(b - 11))^2\n+ größe", 11.0),
            ("a != b", 1.0),
        ] {
            assert_eq!(result(text), Some(expected), "{text}");
        }
        for text in ["a / 0", "a / (b - 2) > 5", "min(1, sqrt(-a))", "!ln(0)", "(0 / 0)^0"] {
            assert_eq!(result(text), None, "{text}");
        }
    }

    #[test]
    fn mistakes_are_named() {
        for (text, reason) in [
            ("a +", "missing at the end"),
            ("a = 5", "operator, such as +, *, >, == or &&, must come at \"= 5\""),
            ("a b", "at \"b\""),
            ("(a", "`)` is missing"),
            ("a)", "not opened"),
            ("avg(a)", "no function `avg`"),
            ("min(a,1,5)", "decimal point"),
            ("a * 1,000", "ambiguous"),
            (&"(".repeat(500), "20 brackets"),
        ] {
            let error = Expression::parse(text).unwrap_err();
            assert!(error.contains(reason), "{text}: {error}");
        }
    }

    /// Text with no more brackets than it needs, how tightly that binds, and its value.
    fn terms() -> impl Strategy<Value = (String, u8, f64)> {
        let leaves = prop_oneof![Just(("a".to_owned(), 9, 3.0)), (1..9u8).prop_map(|n| (n.to_string(), 9, n.into()))];
        leaves.prop_recursive(4, 24, 2, |inner| {
            (inner.clone(), 0..7, inner).prop_map(|(left, operator, right)| {
                let within = |term: &(String, u8, f64), least| {
                    if term.1 < least { format!("({})", term.0) } else { term.0.clone() }
                };
                let infix = |sign, rank, value: f64| {
                    (format!("{} {sign} {}", within(&left, rank), within(&right, rank + 1)), rank, finite(value))
                };
                let (a, b) = (left.2, right.2);
                match operator {
                    0 => infix("+", 1, a + b),
                    1 => infix("-", 1, a - b),
                    2 => infix("*", 2, a * b),
                    3 => infix("/", 2, a / b),
                    4 => (format!("-{}", within(&left, 3)), 3, -a),
                    5 => (format!("abs({})", left.0), 9, a.abs()),
                    _ => (format!("max({}, {})", left.0, right.0), 9, given(a, b, a.max(b))),
                }
            })
        })
    }

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn any_term_gives_the_value_of_its_tree((text, _, value) in terms()) {
            prop_assert_eq!(result(&text), Some(value).filter(|value| value.is_finite()), "{}", text);
        }

        #[test]
        fn no_text_panics(text in "(min\\(|abs\\(|[-+*/^!<=,.(){}~ a1eä]){0,12}") {
            if let Ok(expression) = Expression::parse(&text) {
                expression.evaluate(&vec![1.0; expression.names().len()]);
            }
        }
    }
}
