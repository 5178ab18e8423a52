//! Finding rejected and flagged events, and whether an operator has settled them. Both come from the trail.

use anyhow::Result;

use super::Session;
use super::history::stretches;
use super::sql::Value;
use crate::domain::ids::Position;
use crate::domain::input::events::REVOKING_STEMS;
use crate::domain::log::Topic;

#[derive(Clone, Debug, Default)]
pub struct RejectionQuery {
    /// The log as of this position.
    pub last: Position,
    /// Only what was recorded at or before this one.
    pub before: Option<Position>,
    /// Only those of the events at these positions.
    pub events: Option<Vec<Position>>,
    /// Only those for which [`crate::domain::input::events::may_revoke`] holds, or that lower a flag.
    pub revocations: bool,
    /// Only those that have not been retried or dismissed.
    pub open: bool,
    /// Only so many, the newest.
    pub most: Option<usize>,
}

/// The positions of an `event.rejected` or `event.flagged`, and of the `event.settled` that followed.
#[derive(Clone, Copy, Debug)]
pub struct RejectionRow {
    pub position: Position,
    pub settled: Option<Position>,
}

impl RejectionQuery {
    pub fn as_of(last: Position) -> Self {
        Self { last, ..Self::default() }
    }

    fn sql(&self) -> (String, [Value; 4]) {
        let mut conditions = String::from(if self.events.is_some() { "AND" } else { "AND NOT" }) + " cause IN_LIST($4)";
        if self.revocations {
            // The type is the first field, and no text within the fact can hold `","id":` unescaped.
            let types = REVOKING_STEMS.iter().map(|stem| format!("%{stem}%")).chain([String::new()]);
            let tests: Vec<String> = types.map(|name| format!(r#"data LIKE '{{"event":"{name}","id":%'"#)).collect();
            conditions += &format!(r#" AND ({} OR data LIKE '%,"lowers_flag":true%')"#, tests.join(" OR "));
        }
        let sql = format!(
            "FROM (SELECT position, (\
                 SELECT min(later.position) FROM trail later WHERE later.stretch IN_LIST($1) \
                 AND later.topic = log.cause + {settlements} AND later.position > log.position AND later.position <= $2\
             ) AS settled FROM log WHERE position IN (\
                 SELECT position FROM trail WHERE stretch IN_LIST($1) AND topic = {rejected} AND position <= $3\
             ) {conditions}) found {open}",
            settlements = Topic::SETTLEMENTS,
            rejected = Topic::REJECTED.0,
            open = if self.open { "WHERE settled IS NULL" } else { "" },
        );
        let before = self.before.unwrap_or(self.last).min(self.last);
        let events = Value::Ints(self.events.clone().unwrap_or_default());
        (sql, [stretches(0, self.last), self.last.into(), before.into(), events])
    }
}

impl Session {
    /// Oldest first.
    pub async fn rejections(&mut self, query: &RejectionQuery) -> Result<Vec<RejectionRow>> {
        let (from, values) = query.sql();
        let limit = query.most.map(|most| format!("LIMIT {most}")).unwrap_or_default();
        let sql = format!("SELECT position, coalesce(settled, 0) AS settled {from} ORDER BY position DESC {limit}");
        let mut found = Vec::new();
        for row in self.all(&sql, values).await?.iter().rev() {
            let settled = Some(row.int("settled")?).filter(|position| *position > 0);
            found.push(RejectionRow { position: row.int("position")?, settled });
        }
        Ok(found)
    }

    pub async fn count_rejections(&mut self, query: &RejectionQuery) -> Result<i64> {
        let (from, values) = query.sql();
        Ok(self.one(&format!("SELECT count(*) AS total {from}"), values).await?.int("total")?)
    }
}
