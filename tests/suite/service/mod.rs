//! What a service needs: back-pressure, handles, shutdown, statistics and settings.

mod endings;
mod fairness;
mod handles;
mod pressure;
mod settings;
mod shutdown;
mod slowing;
mod statistics;
mod tasks;
