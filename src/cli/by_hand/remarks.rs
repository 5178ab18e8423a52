//! What an operator should know of a command, beyond its list of changes.

use crate::domain::State;
use crate::domain::ids::MembershipId;
use crate::domain::input::Command;
use crate::domain::membership::Membership;
use crate::domain::people::Standing;
use crate::domain::revocation::Who;

#[derive(Default)]
pub struct Remarks {
    /// What it comes to, once it is carried out.
    pub outcome: Option<String>,
    /// Access that it leaves in place.
    pub warnings: Vec<String>,
    /// Whom it takes from.
    pub loser: Option<Who>,
}

impl Remarks {
    /// `state` is from before the command.
    pub fn on(state: &State, command: &Command) -> Self {
        let is_active = |who| state.person_view(who).state == Standing::Active;
        let saying = |outcome| Self { outcome: Some(outcome), ..Self::default() };
        match command {
            Command::Deactivate { person, .. } => {
                let name = state.name_of_person(person);
                let outcome = match is_active(person) {
                    true => format!("{name} is deactivated, and can get nothing new."),
                    false => format!("{name} was deactivated or deleted already."),
                };
                let theirs: Vec<MembershipId> = state.memberships_of(person).iter().map(|held| held.id).collect();
                Self { outcome: Some(outcome), ..Self::on_a_loss(state, person.clone(), &theirs) }
            }
            Command::Revoke { memberships, .. } => {
                let Some(first) = memberships.first().and_then(|id| state.memberships.get(id)) else {
                    return Self::default();
                };
                let (view, name) = (state.person_view(&first.who()), first.person());
                let mut remarks = Self::on_a_loss(state, first.who(), memberships);
                if (view.is_staff || view.is_support || !view.roles.is_empty()) && view.memberships == memberships.len()
                {
                    let kept =
                        format!("{name} keeps their platform roles and flags. `tenure deactivate` ends those too.");
                    remarks.warnings.push(kept);
                }
                remarks
            }
            Command::Activate { person, .. } => saying(match (state.name_of_person(person), is_active(person)) {
                (name, true) => format!("{name} was active already."),
                (name, false) => {
                    format!("{name} is active. Nothing that they had comes back: `tenure undo` does that.")
                }
            }),
            Command::DismissRejected { positions, .. } => saying(format!("Dismissed: {}.", positions.len())),
            Command::RetryRejected { position, .. } => saying(format!("The event at position {position} is obeyed.")),
            _ => Self::default(),
        }
    }

    /// Names the groups that the person stays in: for another membership, or as a stranger.
    fn on_a_loss(state: &State, person: Who, ending: &[MembershipId]) -> Self {
        let name = state.name_of_person(&person);
        let placements = ending.iter().filter_map(|id| state.memberships.get(id)).flat_map(|held| &held.placements);
        let others = placements.flat_map(|placement| state.holders(placement));
        let shared = others.filter(|other| !ending.contains(&other.id)).filter_map(|other: &Membership| {
            let group = state.groups.get(&other.group)?;
            Some(format!("{name} stays in {}, for {} of {}.", group.path, group.label(), other.person()))
        });
        let strange = state.groups.iter().filter(|group| group.has_stranger(name)).map(|group| {
            format!("A sweep found {name} in {}, where Tenure did not add them: remove them in Keycloak.", group.path)
        });
        let mut warnings: Vec<String> = shared.chain(strange).collect();
        warnings.dedup();
        Self { outcome: None, warnings, loser: Some(person) }
    }
}
