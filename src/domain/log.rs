//! The log: its entries and facts, the hash that chains them, and all that is derived from them.

pub mod digest;
mod entry;
mod fact;
pub mod outline;
pub mod personal;
mod projection;
pub mod recall;
#[cfg(test)]
mod samples;
mod stored;
mod trail;
pub mod tree;

pub use self::entry::*;
pub use self::fact::*;
pub use self::projection::*;
pub use self::stored::*;
pub use self::trail::*;
