//! The uid or gid that the GLAuth export gives someone. A number is never given twice.

use crate::domain::ids::{Caseless, Text, UnixNumberId, UserId};
use crate::domain::log::stored;
use crate::domain::table::{By, Record};

stored! {
    pub struct UnixNumber {
        id: UnixNumberId,
        number: u32,
        /// Empty once its user has been deleted.
        holder: Text,
    }
}

impl UnixNumber {
    pub fn of_user(user: &UserId) -> Text {
        format!("user:{user}").into()
    }

    pub fn of_username(username: &str) -> Text {
        format!("username:{}", Caseless(username).lowered()).into()
    }
}

impl Record for UnixNumber {
    type Key = UnixNumberId;
    const TABLE: &'static str = "unix_numbers";

    fn key(&self) -> &UnixNumberId {
        &self.id
    }

    fn found_by(&self) -> impl Iterator<Item = By<'_>> {
        std::iter::once(By::NumberOf(&self.holder))
    }
}
