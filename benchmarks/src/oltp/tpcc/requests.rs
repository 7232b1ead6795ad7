//! What the terminals enter: clauses 2.4.1 to 2.8.1.

use super::population::{last_name, non_uniform};
use super::schema::{Cents, DISTRICTS, Date};
use super::{Mix, Scale, Tpcc};
use crate::oltp::random::Random;

const LAST_NAME_CONSTANT: u32 = 223;
const CUSTOMER_CONSTANT: u32 = 259;
const ITEM_CONSTANT: u32 = 7_911;

pub(super) struct Request {
    pub warehouse: u32,
    pub district: u32,
    pub date: Date,
    pub input: Input,
}

pub(super) enum Input {
    NewOrder { customer: u32, lines: Vec<Line> },
    Payment(Payment),
    OrderStatus { customer: Selector },
    Delivery { carrier: u8 },
    StockLevel { threshold: u32 },
}

pub(super) struct Line {
    pub item: u32,
    pub supplier: u32,
    pub quantity: u32,
}

pub(super) struct Payment {
    pub customer_warehouse: u32,
    pub customer_district: u32,
    pub customer: Selector,
    pub amount: Cents,
}

/// How a request names its customer.
pub(super) enum Selector {
    Id(u32),
    LastName(String),
}

impl Request {
    pub(super) fn draw(random: &mut Random, scale: Scale, mix: Mix) -> Self {
        let (warehouse, district) = (random.below(scale.warehouses), random.below(DISTRICTS));
        let input = match (mix, random.below(100)) {
            (Mix::NewOrderAndPayment, 0..50) | (Mix::Standard, 0..45) => Input::NewOrder {
                customer: customer_id(random, scale),
                lines: lines(random, scale, warehouse),
            },
            (Mix::NewOrderAndPayment, _) | (Mix::Standard, 45..88) => {
                Input::Payment(payment(random, scale, warehouse, district))
            }
            (Mix::Standard, 88..92) => Input::OrderStatus {
                customer: selector(random, scale),
            },
            (Mix::Standard, 92..96) => Input::Delivery {
                carrier: random.within(1..=10) as u8,
            },
            (Mix::Standard, _) => Input::StockLevel {
                threshold: random.within(10..=20),
            },
        };
        Self {
            warehouse,
            district,
            date: random.within(1..=Date::MAX),
            input,
        }
    }

    /// Its district, numbered across all warehouses.
    #[inline]
    pub(super) fn terminal(&self) -> u32 {
        self.warehouse * DISTRICTS + self.district
    }

    /// A bit for each warehouse that it touches.
    #[inline]
    pub(super) fn warehouses(&self) -> u64 {
        let home: u64 = 1 << self.warehouse;
        match &self.input {
            Input::NewOrder { lines, .. } => lines
                .iter()
                .fold(home, |set, line| set | 1 << line.supplier),
            Input::Payment(payment) => home | 1 << payment.customer_warehouse,
            _ => home,
        }
    }
}

/// A row that is known before its transaction runs, and is seldom in the cache.
pub(super) enum ColdRow {
    Customer { warehouse: u32, index: u32 },
    Stock { warehouse: u32, item: u32 },
}

impl Tpcc {
    /// Names what is worth prefetching for `request`.
    #[inline]
    pub(super) fn cold_rows(&self, request: &Request, mut fetch: impl FnMut(ColdRow)) {
        let customer_row = |warehouse: u32, district: u32, id: u32| ColdRow::Customer {
            warehouse,
            index: self.scale.customer_index(district, id),
        };
        match &request.input {
            Input::NewOrder { customer, lines } => {
                fetch(customer_row(request.warehouse, request.district, *customer));
                for line in lines {
                    fetch(ColdRow::Stock {
                        warehouse: line.supplier,
                        item: line.item,
                    });
                }
            }
            Input::Payment(payment) => fetch(customer_row(
                payment.customer_warehouse,
                payment.customer_district,
                self.payer(payment),
            )),
            Input::OrderStatus { .. } | Input::Delivery { .. } | Input::StockLevel { .. } => {}
        }
    }
}

fn customer_id(random: &mut Random, scale: Scale) -> u32 {
    non_uniform(random, 1_023, CUSTOMER_CONSTANT, scale.customers)
}

fn selector(random: &mut Random, scale: Scale) -> Selector {
    if random.percent(60) {
        let number = non_uniform(random, 255, LAST_NAME_CONSTANT, scale.last_names());
        Selector::LastName(last_name(number))
    } else {
        Selector::Id(customer_id(random, scale))
    }
}

/// Any warehouse but `home`, if there is one.
fn remote(random: &mut Random, scale: Scale, home: u32) -> u32 {
    match scale.warehouses {
        1 => home,
        count => (home + random.within(1..=count - 1)) % count,
    }
}

fn lines(random: &mut Random, scale: Scale, home: u32) -> Vec<Line> {
    let count = random.within(5..=15);
    let line = |_| Line {
        item: non_uniform(random, 8_191, ITEM_CONSTANT, scale.items),
        supplier: match random.percent(1) {
            true => remote(random, scale, home),
            false => home,
        },
        quantity: random.within(1..=10),
    };
    let mut lines: Vec<Line> = (0..count).map(line).collect();
    if random.percent(1) {
        // An unused number, so that the order rolls back at its last line.
        lines[count as usize - 1].item = scale.items;
    }
    lines
}

fn payment(random: &mut Random, scale: Scale, warehouse: u32, district: u32) -> Payment {
    let (customer_warehouse, customer_district) = match random.percent(15) {
        true => (remote(random, scale, warehouse), random.below(DISTRICTS)),
        false => (warehouse, district),
    };
    Payment {
        customer_warehouse,
        customer_district,
        customer: selector(random, scale),
        amount: random.within(100..=500_000).into(),
    }
}
