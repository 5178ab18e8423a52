//! Errands, jobs, connections, gaps and settings.

use crate::domain::State;
use crate::domain::ids::Text;
use crate::domain::log::{Fact, Stamp};
use crate::domain::operations::{Connection, Errand, Job, JobRecord};

pub fn apply(state: &mut State, fact: &Fact, at: Stamp) {
    let job_record = |job: &Job| {
        state.jobs.get(&job.key()).cloned().unwrap_or_else(|| JobRecord { name: job.key(), ..JobRecord::default() })
    };
    match fact {
        Fact::ErrandQueued { errand, chore } => {
            state.errands.put(Errand { id: *errand, chore: (**chore).clone(), error: Text::default(), done: false })
        }
        Fact::ErrandFailing { errand, error } => state.errands.update(errand, |errand| errand.error = error.clone()),
        Fact::ErrandDone { errand, error } => {
            state.errands.update(errand, |errand| (errand.done, errand.error) = (true, error.clone()))
        }
        Fact::JobFired { job, at } => state.jobs.put(JobRecord { fired_at: Some(*at), ..job_record(job) }),
        Fact::JobFinished { job, findings } => {
            state.jobs.put(JobRecord { finished_at: Some(at.time), findings: findings.clone(), ..job_record(job) })
        }
        Fact::ConnectionFailing { lane, error } => {
            state.connections.put(Connection { lane: lane.clone(), error: error.clone(), since: at.time })
        }
        Fact::ConnectionAnswering { lane } => {
            state.connections.put(Connection { lane: lane.clone(), error: Text::default(), since: at.time })
        }
        Fact::GapFound(gap) => state.gaps.put(gap.clone()),
        Fact::GapAcknowledged { gap } => state.gaps.update(gap, |gap| gap.acknowledged = true),
        Fact::SettingsNoted(settings) => state.settings.put(settings.clone()),
        _ => {}
    }
}
