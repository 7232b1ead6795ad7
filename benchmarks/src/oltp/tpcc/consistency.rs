//! The twelve consistency conditions of clause 3.3.2. A database that ran nothing meets them too,
//! so its totals are also compared with what the requests add up to.

use super::Tpcc;
use super::population::FIRST_PAYMENT;
use super::requests::Input;
use super::schema::{
    Cents, Customer, DISTRICTS, District, History, NewOrder, Order, OrderLine, Stock, Warehouse,
    district_keys, serial_of,
};
use super::store::Store;

/// What the requests did to one warehouse, in whatever order they ran.
struct Expected {
    deliveries: u32,
    /// By district.
    next_orders: Vec<u32>,
    /// By district.
    takings: Vec<Cents>,
    /// By customer: the sum and the number.
    payments: Vec<(Cents, u32)>,
    /// By item: the quantity, the orders and the remote orders.
    sales: Vec<[u32; 3]>,
}

/// What one customer's orders add up to.
#[derive(Clone, Default)]
struct Purchases {
    delivered_amount: Cents,
    deliveries: u32,
    latest_order: u32,
}

impl Tpcc {
    /// Panics unless `store` is in a right state after runs of these sizes.
    pub(super) fn check<S: Store>(&self, store: &mut S, counts: &[usize]) -> Result<(), S::Error> {
        let paid = self.check_history(store)?;
        for ((home, expected), paid) in (0..).zip(self.expected(counts)).zip(paid) {
            self.check_stock(store, home, &expected)?;
            for district in 0..DISTRICTS {
                let row = store.read(home, district, District::clone)?;
                assert_eq!(row.ytd, expected.takings[district as usize], "D_YTD");
                let next_order = expected.next_orders[district as usize];
                assert_eq!(row.next_order, next_order, "D_NEXT_O_ID");
                let purchases = self.check_orders(store, home, district, &expected)?;
                for (id, bought) in (0..).zip(purchases) {
                    let index = self.scale.customer_index(district, id);
                    store.read(home, index, |row: &Customer| {
                        let (index, owed) = (index as usize, bought.delivered_amount);
                        assert_eq!(row.balance, owed - paid[index], "condition 10");
                        assert_eq!(row.balance + row.ytd_payment, owed, "condition 12");
                        let payments = (row.ytd_payment, row.payment_count);
                        assert_eq!(payments, expected.payments[index], "payments");
                        assert_eq!(row.delivery_count, bought.deliveries, "C_DELIVERY_CNT");
                        assert_eq!(row.latest_order, bought.latest_order, "latest order");
                    })?;
                }
            }
        }
        Ok(())
    }

    fn expected(&self, counts: &[usize]) -> Vec<Expected> {
        let scale = self.scale;
        let at_start = |_| Expected {
            deliveries: 0,
            next_orders: vec![scale.customers; DISTRICTS as usize],
            takings: vec![FIRST_PAYMENT * Cents::from(scale.customers); DISTRICTS as usize],
            payments: vec![(FIRST_PAYMENT, 1); (DISTRICTS * scale.customers) as usize],
            sales: vec![[0; 3]; scale.items as usize],
        };
        let mut expected: Vec<Expected> = (0..scale.warehouses).map(at_start).collect();
        for request in counts.iter().flat_map(|&count| &self.requests[..count]) {
            let (home, district) = (request.warehouse as usize, request.district as usize);
            match &request.input {
                Input::NewOrder { lines, .. } => {
                    if lines.iter().any(|line| self.item(line).is_err()) {
                        continue;
                    }
                    expected[home].next_orders[district] += 1;
                    for line in lines {
                        let [quantity, orders, remote] =
                            &mut expected[line.supplier as usize].sales[line.item as usize];
                        *quantity += line.quantity;
                        *orders += 1;
                        *remote += u32::from(line.supplier != request.warehouse);
                    }
                }
                Input::Payment(payment) => {
                    expected[home].takings[district] += payment.amount;
                    let index =
                        scale.customer_index(payment.customer_district, self.payer(payment));
                    let (sum, count) =
                        &mut expected[payment.customer_warehouse as usize].payments[index as usize];
                    *sum += payment.amount;
                    *count += 1;
                }
                Input::Delivery { .. } => expected[home].deliveries += 1,
                Input::OrderStatus { .. } | Input::StockLevel { .. } => {}
            }
        }
        expected
    }

    /// Returns what the history says that each customer of each warehouse has paid.
    fn check_history<S: Store>(&self, store: &mut S) -> Result<Vec<Vec<Cents>>, S::Error> {
        let scale = self.scale;
        let customers = (DISTRICTS * scale.customers) as usize;
        let mut paid = vec![vec![0; customers]; scale.warehouses as usize];
        for home in 0..scale.warehouses {
            let (mut districts_ytd, mut history_ytd): (Cents, Cents) = (0, 0);
            for district in 0..DISTRICTS {
                let mut sum: Cents = 0;
                store.scan_all(home, district_keys(district), |_, row: &History| {
                    let index = scale.customer_index(row.customer_district, row.customer);
                    paid[row.customer_warehouse as usize][index as usize] += row.amount;
                    sum += row.amount;
                })?;
                let ytd = store.read(home, district, |row: &District| row.ytd)?;
                assert_eq!(ytd, sum, "condition 9");
                districts_ytd += ytd;
                history_ytd += sum;
            }
            let ytd = store.read(home, 0, |row: &Warehouse| row.ytd)?;
            assert_eq!(
                (ytd, ytd),
                (districts_ytd, history_ytd),
                "conditions 1 and 8"
            );
        }
        Ok(paid)
    }

    fn check_stock<S: Store>(
        &self,
        store: &mut S,
        home: u32,
        expected: &Expected,
    ) -> Result<(), S::Error> {
        let initial = &self.initial[home as usize].stock;
        for ((item, sales), initial) in (0..).zip(&expected.sales).zip(initial) {
            store.read(home, item, |row: &Stock| {
                assert_eq!(
                    [row.ytd, row.order_count, row.remote_count],
                    *sales,
                    "sales"
                );
                // Refills of 91 keep it from 10 to 100, which leaves one possible value.
                let left = (i64::from(initial.quantity) - i64::from(row.ytd) - 10).rem_euclid(91);
                assert_eq!(i64::from(row.quantity), left + 10, "S_QUANTITY");
            })?;
        }
        Ok(())
    }

    /// Returns the purchases of each of the district's customers.
    fn check_orders<S: Store>(
        &self,
        store: &mut S,
        home: u32,
        district: u32,
        expected: &Expected,
    ) -> Result<Vec<Purchases>, S::Error> {
        let next_order = expected.next_orders[district as usize];
        let mut orders: Vec<Order> = Vec::new();
        store.scan_all(home, district_keys(district), |key, row: &Order| {
            assert_eq!(serial_of(key) as usize, orders.len(), "a gap in the orders");
            orders.push(row.clone());
        })?;
        assert_eq!(orders.len(), next_order as usize, "condition 2");

        let mut waiting: Vec<u32> = Vec::new();
        store.scan_all(home, district_keys(district), |key, _: &NewOrder| {
            waiting.push(serial_of(key));
        })?;
        let oldest = waiting.first().copied().unwrap_or(next_order);
        assert!(
            waiting.into_iter().eq(oldest..next_order),
            "conditions 2 and 3"
        );
        // Condition 11 is for a database before any Delivery. Each delivers one more order, and may
        // find none only after those that waited at the start.
        let backlog = self.scale.customers - self.scale.delivered();
        let possible = expected.deliveries.min(backlog)..=expected.deliveries;
        let delivered = oldest.checked_sub(self.scale.delivered());
        assert!(
            delivered.is_some_and(|count| possible.contains(&count)),
            "condition 11"
        );

        let mut purchases = vec![Purchases::default(); self.scale.customers as usize];
        let mut line_counts: Vec<u8> = vec![0; orders.len()];
        store.scan_all(home, district_keys(district), |key, line: &OrderLine| {
            let id = serial_of(key) as usize;
            let order = orders
                .get(id)
                .expect("condition 4: every line has an order");
            line_counts[id] += 1;
            assert_eq!(
                line.delivery_date.is_some(),
                order.carrier.is_some(),
                "condition 7"
            );
            if line.delivery_date.is_some() {
                purchases[order.customer as usize].delivered_amount += line.amount;
            }
        })?;
        for ((id, order), line_count) in (0..).zip(&orders).zip(line_counts) {
            assert_eq!(order.line_count, line_count, "conditions 4 and 6");
            assert_eq!(order.carrier.is_none(), id >= oldest, "condition 5");
            let bought = &mut purchases[order.customer as usize];
            bought.latest_order = id;
            bought.deliveries += u32::from((self.scale.delivered()..oldest).contains(&id));
        }
        Ok(purchases)
    }
}
