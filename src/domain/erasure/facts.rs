//! The fact of an erasure.

use serde::{Deserialize, Serialize};

use super::Erasure;
use crate::domain::State;
use crate::domain::ids::{Position, Text};
use crate::domain::log::{Filing, Stamp, Word};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ErasureFact {
    #[serde(rename = "person.erased")]
    Erased {
        #[serde(flatten)]
        erasure: Box<Erasure>,
        /// Of the entries that it changed, in order.
        positions: Vec<Position>,
        /// One digest over what it left of those, in hex.
        outlines: Text,
    },
}

impl ErasureFact {
    pub const NAME: &str = "person.erased";

    pub fn erasure(&self) -> &Erasure {
        let Self::Erased { erasure, .. } = self;
        erasure
    }

    pub(in crate::domain) fn apply(&self, state: &mut State, at: Stamp) {
        state.erasures.put(Erasure { at, ..self.erasure().clone() })
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        let pseudonym = &self.erasure().pseudonym;
        Filing::default().word(Word::UserId, pseudonym).word(Word::Username, pseudonym)
    }
}
