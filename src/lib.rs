//! Small atomic transactions on shared in-memory data.
