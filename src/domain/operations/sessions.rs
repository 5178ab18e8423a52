//! When a console session is over. The session itself is a cookie, so the log holds only what ends it.

use super::OperationsFact;
use crate::domain::State;
use crate::domain::decision::Decision;
use crate::domain::ids::{Position, Text, UserId};
use crate::domain::log::stored;
use crate::domain::people::Standing;
use crate::domain::table::{Record, Table};
use crate::domain::time::Timestamp;

stored! {
    /// A session that was ended before its cookie expired.
    pub struct SignOut {
        session: Text,
        expires_at: Timestamp,
        has_expired: bool,
    }

    /// What a cookie says of its session.
    pub struct Session {
        id: Text,
        /// Whose it was when it began, if it was a user's.
        user: Option<UserId>,
        began_at: Timestamp,
        /// The log's position then.
        began: Position,
    }
}

impl Record for SignOut {
    type Key = Text;
    const TABLE: &'static str = "sign_outs";

    fn key(&self) -> &Text {
        &self.session
    }

    fn is_live(&self) -> bool {
        !self.has_expired
    }
}

impl State {
    /// `user` is whose it turns out to be now.
    pub fn has_ended(&self, session: &Session, user: Option<&UserId>) -> bool {
        let mut users = session.user.iter().chain(user).filter_map(|id| self.users.get(id));
        // A log that was lost may have held its end.
        let mut restores = self.gaps.iter().filter(|gap| gap.acted_until.is_some());
        self.sign_outs.get(&session.id).is_some()
            || users.any(|user| user.standing != Standing::Active || user.resumed > session.began)
            || restores.any(|gap| gap.id.time() > session.began_at)
    }
}

pub fn sign_out(decision: &mut Decision, session: &Text, expires_at: Timestamp) {
    if decision.sign_outs.get(session).is_none() {
        decision.record(OperationsFact::SessionEnded { session: session.clone(), expires_at });
    }
}

pub(super) fn forget_expired(sign_outs: &mut Table<SignOut>, now: Timestamp) {
    let expired = sign_outs.iter().filter(|sign_out| sign_out.expires_at <= now);
    for session in expired.map(|sign_out| sign_out.session.clone()).collect::<Vec<_>>() {
        sign_outs.update(&session, |sign_out| sign_out.has_expired = true);
    }
}
