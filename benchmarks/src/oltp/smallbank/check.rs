//! What must hold of the accounts, in whatever order the requests ran.

use super::transactions::OVERDRAFT_PENALTY;
use super::{Cents, Funds, Kind, SmallBank};

impl SmallBank {
    /// Panics unless `found`, by customer, is right after runs of these sizes.
    pub(super) fn check(&self, counts: &[usize], found: &[Funds]) {
        // The balances if nothing were moved between customers, and no penalty charged.
        let mut expected = Vec::from_iter(self.initial.iter().map(|account| account.funds));
        let mut has_transfers = vec![false; expected.len()];
        for request in counts.iter().flat_map(|&count| &self.requests[..count]) {
            let funds = &mut expected[request.customer as usize];
            match request.kind {
                Kind::Balance => continue,
                Kind::DepositChecking => funds.checking += request.amount,
                Kind::TransactSavings => funds.savings += request.amount,
                Kind::WriteCheck => funds.checking -= request.amount,
                Kind::Amalgamate { .. } | Kind::SendPayment { .. } => {
                    request.for_each_customer(|id| has_transfers[id as usize] = true);
                }
            }
            request.for_each_customer(|id| expected[id as usize].postings += 1);
        }

        assert_eq!(found.len(), expected.len(), "the number of accounts");
        let mut surplus: Cents = 0;
        for ((found, expected), has_transfers) in found.iter().zip(expected).zip(has_transfers) {
            assert_eq!(found.postings, expected.postings, "postings");
            let penalties = OVERDRAFT_PENALTY * Cents::from(found.overdrafts);
            let savings_gained = found.savings - expected.savings;
            let checking_gained = found.checking + penalties - expected.checking;
            if !has_transfers {
                assert_eq!((savings_gained, checking_gained), (0, 0), "balances");
            }
            surplus += savings_gained + checking_gained;
        }
        assert_eq!(surplus, 0, "transfers made or lost money");
    }
}
