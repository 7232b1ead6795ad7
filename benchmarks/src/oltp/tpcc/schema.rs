//! The rows of clause 1.3. Ids count from 0, and are in a row's key and not in the row. Money is in
//! cents and rates are in ten-thousandths. Variable text is a `String`, and fixed text an array.

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub(super) const DISTRICTS: u32 = 10;
pub(super) const WHOLE_RATE: i64 = 10_000;
pub(super) const CUSTOMER_DATA_MAX: usize = 500;
/// In the data of an item and of its stock, it marks a brand.
pub(super) const ORIGINAL: &str = "ORIGINAL";

pub(super) type Cents = i64;
pub(super) type Date = u32;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Address {
    pub street_1: String,
    pub street_2: String,
    pub city: String,
    pub state: [u8; 2],
    pub zip: [u8; 9],
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Warehouse {
    pub name: String,
    pub address: Address,
    pub tax: i64,
    pub ytd: Cents,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct District {
    pub name: String,
    pub address: Address,
    pub tax: i64,
    pub ytd: Cents,
    pub next_order: u32,
    /// The specification gives the history no key, and a map needs one.
    pub next_history: u32,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Customer {
    pub first: String,
    pub middle: [u8; 2],
    pub last: String,
    pub address: Address,
    pub phone: [u8; 16],
    pub since: Date,
    pub credit: [u8; 2],
    pub credit_limit: Cents,
    pub discount: i64,
    pub balance: Cents,
    pub ytd_payment: Cents,
    pub payment_count: u32,
    pub delivery_count: u32,
    pub data: String,
    /// In place of an index of the orders by customer.
    pub latest_order: u32,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct History {
    pub customer_warehouse: u32,
    pub customer_district: u32,
    pub customer: u32,
    pub date: Date,
    pub amount: Cents,
    pub data: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct NewOrder;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Order {
    pub customer: u32,
    pub entry_date: Date,
    pub carrier: Option<u8>,
    pub line_count: u8,
    pub all_local: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct OrderLine {
    pub item: u32,
    pub supplier: u32,
    pub delivery_date: Option<Date>,
    pub quantity: u32,
    pub amount: Cents,
    pub district_info: [u8; 24],
}

pub(super) struct Item {
    pub name: String,
    pub price: Cents,
    pub data: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Stock {
    pub quantity: u32,
    pub district_info: [[u8; 24]; DISTRICTS as usize],
    pub ytd: u32,
    pub order_count: u32,
    pub remote_count: u32,
    pub data: String,
}

/// The key of a district's order, new order or history row. An order's lines follow on from it.
#[inline]
pub(super) fn key(district: u32, serial: u32) -> u64 {
    u64::from(district) << 40 | u64::from(serial) << 8
}

#[inline]
pub(super) fn line_key(district: u32, order: u32, line: u8) -> u64 {
    key(district, order) | u64::from(line)
}

/// The keys of these orders, and of their lines.
#[inline]
pub(super) fn keys(district: u32, serials: Range<u32>) -> Range<u64> {
    key(district, serials.start)..key(district, serials.end)
}

#[inline]
pub(super) fn district_keys(district: u32) -> Range<u64> {
    keys(district, 0..u32::MAX)
}

#[inline]
pub(super) fn serial_of(key: u64) -> u32 {
    (key >> 8) as u32
}

/// The district of any key above.
#[inline]
pub(super) fn district_of(key: u64) -> usize {
    (key >> 40) as usize
}
