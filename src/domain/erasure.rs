//! People who have been erased from the log. `audit/erase.rs` does the erasing.

mod facts;
mod late_events;
mod record;

pub use self::facts::ErasureFact;
pub use self::late_events::{Erased, ErasureKey, Known};
pub use self::record::{Erasure, ErasureView};
