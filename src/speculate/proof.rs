//! Proves when one sequence leaves another's reads as they were, with a SAT solver.
//!
//! Arguments and the place's first value are words of unknown bits. The solver looks for values
//! that meet a condition and yet make a select differ. If there are none, the condition is enough.

use batsat::{BasicSolver, Lit, SolverInterface, lbool};

use crate::operation::{Kind, Sequence};

/// Each claim says that a sum of unknowns with factors from -2 to 2 is zero. That is so in 64
/// bits just when all factors are zero, which is just when it is so in 3 bits.
const BITS: usize = 3;

type Word = [Lit; BITS];

/// What two sequences must satisfy, so that the earlier one does not change the later one's reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Condition {
    Always,
    /// The earlier's amounts add up to nothing.
    Cancels,
    /// The earlier ends by inserting what the later begins by selecting.
    Restores,
    Never,
}

impl Condition {
    /// The first condition that can be proved for these shapes.
    pub(super) fn between(earlier: &[Kind], later: &[Kind]) -> Self {
        [Self::Always, Self::Cancels, Self::Restores]
            .into_iter()
            .find(|condition| condition.suffices(earlier, later))
            .unwrap_or(Self::Never)
    }

    pub(super) fn holds(self, earlier: &Sequence, later: &Sequence) -> bool {
        match self {
            Self::Always => true,
            Self::Cancels => earlier.cancels(),
            Self::Restores => earlier.restores(later),
            Self::Never => false,
        }
    }

    fn suffices(self, earlier: &[Kind], later: &[Kind]) -> bool {
        let mut circuit = Circuit::new();
        let (start, zero) = (circuit.unknown(), [circuit.low; BITS]);
        let (first, second) = (circuit.steps(earlier), circuit.steps(later));
        let (left, _) = circuit.run(start, &first);
        let (_, alone) = circuit.run(start, &second);
        let (_, after) = circuit.run(left, &second);
        match (self, first.last(), later.first()) {
            (Self::Cancels, ..) => {
                let amounts = first.iter().filter(|(kind, _)| *kind == Kind::Add);
                let sum = amounts.fold(zero, |sum, &(_, amount)| circuit.sum(sum, amount));
                circuit.assume_equal(sum, zero);
            }
            (Self::Restores, Some(&(Kind::Insert, value)), Some(Kind::Select)) => {
                circuit.assume_equal(value, alone[0]);
            }
            _ => {}
        }
        let bits = alone.iter().flatten().zip(after.iter().flatten());
        let differences: Vec<Lit> = bits.map(|(&old, &new)| circuit.xor(old, new)).collect();
        circuit.assume_any(&differences);
        circuit.solver.solve_limited(&[]) == lbool::FALSE
    }
}

/// Gates as clauses.
struct Circuit {
    solver: BasicSolver,
    /// Always false.
    low: Lit,
}

impl Circuit {
    fn new() -> Self {
        let mut solver = BasicSolver::default();
        let low = Lit::new(solver.new_var_default(), true);
        solver.add_clause_reuse(&mut vec![!low]);
        Self { solver, low }
    }

    fn bit(&mut self) -> Lit {
        Lit::new(self.solver.new_var_default(), true)
    }

    fn unknown(&mut self) -> Word {
        std::array::from_fn(|_| self.bit())
    }

    fn assume_any(&mut self, bits: &[Lit]) {
        self.solver.add_clause_reuse(&mut bits.to_vec());
    }

    fn assume_equal(&mut self, left: Word, right: Word) {
        for (left, right) in left.into_iter().zip(right) {
            let differs = self.xor(left, right);
            self.assume_any(&[!differs]);
        }
    }

    fn choose(&mut self, test: Lit, then: Lit, otherwise: Lit) -> Lit {
        let chosen = self.bit();
        for (unless, value) in [(!test, then), (test, otherwise)] {
            self.assume_any(&[unless, !value, chosen]);
            self.assume_any(&[unless, value, !chosen]);
        }
        chosen
    }

    fn xor(&mut self, left: Lit, right: Lit) -> Lit {
        self.choose(left, !right, right)
    }

    fn sum(&mut self, left: Word, right: Word) -> Word {
        let mut carry = self.low;
        std::array::from_fn(|place| {
            let differs = self.xor(left[place], right[place]);
            let digit = self.xor(differs, carry);
            carry = self.choose(differs, carry, left[place]);
            digit
        })
    }

    fn steps(&mut self, shape: &[Kind]) -> Vec<(Kind, Word)> {
        shape.iter().map(|&kind| (kind, self.unknown())).collect()
    }

    /// What the steps leave in a place that held `value`, and what they select.
    fn run(&mut self, mut value: Word, steps: &[(Kind, Word)]) -> (Word, Vec<Word>) {
        let mut selected = Vec::new();
        for &(kind, argument) in steps {
            match kind {
                Kind::Select => selected.push(value),
                Kind::Insert => value = argument,
                Kind::Add => value = self.sum(value, argument),
            }
        }
        (value, selected)
    }
}
