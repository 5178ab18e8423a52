//! The randomness that entries are salted with.
//!
//! It comes straight from the system, since seeding the TLS library's generator would add 50 ms to each command.

use crate::domain::log::outline::Salt;

/// One call to the generator serves this many entries.
const SALTS_AT_ONCE: usize = 256;

#[derive(Default)]
pub struct Salts(Vec<Salt>);

impl Salts {
    pub fn take(&mut self) -> Salt {
        loop {
            if let Some(salt) = self.0.pop() {
                return salt;
            }
            self.0.resize(SALTS_AT_ONCE, Salt::default());
            getrandom::fill(self.0.as_flattened_mut()).expect("the system has a source of randomness");
        }
    }
}
