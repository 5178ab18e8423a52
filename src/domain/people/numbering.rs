//! Giving out uids and gids, each once.

use super::{PeopleFact, Profile, UnixNumber};
use crate::domain::decision::Decision;
use crate::domain::ids::{Text, UserId};
use crate::domain::table::By;

const FIRST: u32 = 5001;
/// `nobody`, and the 16-bit "no user".
const RESERVED: std::ops::Range<u32> = 65_534..65_536;

pub fn assign(decision: &mut Decision, holders: &[Text]) {
    for holder in holders {
        if decision.unix_numbers.find(By::NumberOf(holder)).next().is_none() {
            let next = FIRST + decision.unix_numbers.count() as u32;
            let number = if next < RESERVED.start { next } else { next + RESERVED.len() as u32 };
            decision.record(PeopleFact::NumberAssigned(UnixNumber {
                id: decision.next_id(),
                number,
                holder: holder.clone(),
            }));
        }
    }
}

fn pass_on(decision: &mut Decision, from: &str, holder: Text) {
    let held = decision.unix_numbers.find(By::NumberOf(from)).next().cloned();
    if let Some(number) = held {
        decision.record(PeopleFact::NumberAssigned(UnixNumber { holder, ..number }));
    }
}

/// A number that a bare username had stays with the person, once it is known who that is.
pub fn claim(decision: &mut Decision, profile: &Profile) {
    if decision.unix_numbers.count() > 0 {
        let own = UnixNumber::of_user(&profile.id);
        let has_one = decision.unix_numbers.find(By::NumberOf(&own)).next().is_some();
        pass_on(decision, &UnixNumber::of_username(&profile.username), if has_one { Text::default() } else { own });
    }
}

pub fn retire(decision: &mut Decision, user: &UserId) {
    pass_on(decision, &UnixNumber::of_user(user), Text::default());
}
