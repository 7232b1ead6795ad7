//! Numbers in an edge list, where no specification says how they are written.

use keylane_distributions::InputError;

use crate::fields::Fields;

/// Every whole number below this is exact as a float.
const EXACT_MAX: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// Whether a point in `text` may divide thousands, as in `1.200`.
fn may_be_grouped(text: &str) -> bool {
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let parts = text.trim_start_matches('-').split_once('.');
    parts.is_some_and(|(first, rest)| {
        matches!((first.len(), rest.len()), (1..=3, 3))
            && !first.starts_with('0')
            && is_digits(rest)
    })
}

/// A node's id. NumPy and pandas write one as a float, which will do if it shows every digit:
/// a spreadsheet's `1.23457E+11` stands for many ids.
pub(super) fn id(text: &str) -> Option<u64> {
    text.parse().ok().or_else(|| {
        let real: f64 = text.parse().ok()?;
        let mantissa = text.split(['e', 'E']).next()?;
        let digits = mantissa.bytes().filter(u8::is_ascii_digit).count();
        let is_whole = real.fract() == 0.0 && (0.0..EXACT_MAX).contains(&real);
        let is_exact = is_whole && digits >= (real as u64).to_string().len();
        (is_exact && !may_be_grouped(text)).then_some(real as u64)
    })
}

/// What the weights show about the meaning of their points.
#[derive(Default)]
pub(super) struct Points {
    /// The first weight whose point may divide thousands.
    doubtful: Option<InputError>,
    /// A program that writes three decimals writes them for whole numbers too.
    has_bare_weight: bool,
    has_decimal_point: bool,
}

impl Points {
    pub(super) fn note(&mut self, line: &Fields<'_>, weight: &str) {
        if !weight.contains('.') {
            self.has_bare_weight = true;
        } else if !may_be_grouped(weight) {
            self.has_decimal_point = true;
        } else if self.doubtful.is_none() {
            self.doubtful = Some(line.error(format!(
                "the point in {weight} may divide thousands or start decimals; \
                 write thousands without it, or this number as {weight}0"
            )));
        }
    }

    pub(super) fn check(self) -> Result<(), InputError> {
        let is_unsettled = self.has_bare_weight && !self.has_decimal_point;
        self.doubtful.filter(|_| is_unsettled).map_or(Ok(()), Err)
    }
}
