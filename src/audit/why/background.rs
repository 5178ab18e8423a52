//! What a plot refers to, which is read for its names and causes and is not told itself.

use anyhow::Result;

use super::{Found, Search, Wanted};
use crate::audit::timeline::Timeline;
use crate::domain::binding::{self, Binding, BindingFact};
use crate::domain::catalog::CatalogFact;
use crate::domain::credential::CredentialFact;
use crate::domain::group::GroupFact;
use crate::domain::log::{Entry, Fact, Topic};
use crate::domain::membership::MembershipFact;
use crate::domain::people::PeopleFact;
use crate::domain::work::keycloak_lane;

pub fn is_suspension(fact: Option<&Fact>) -> bool {
    matches!(fact, Some(Fact::People(PeopleFact::UserSuspended { .. })))
}

fn gives_a_name(fact: Option<&Fact>) -> bool {
    matches!(
        fact,
        Some(
            Fact::People(PeopleFact::UserNoted(_))
                | Fact::Catalog(CatalogFact::OrganizationNoted(_) | CatalogFact::ProjectNoted(_))
        )
    )
}

fn add_references(wanted: &mut Wanted, entry: &Entry, fact: Option<&Fact>) {
    wanted.positions.insert(entry.cause);
    match fact {
        Some(Fact::Membership(MembershipFact::Granted(grant))) => _ = wanted.positions.insert(grant.group.position()),
        Some(Fact::Binding(BindingFact::Added {
            binding: Binding { subject: binding::Subject::Account(account), .. },
            ..
        })) => _ = wanted.positions.insert(account.position()),
        Some(Fact::Credential(CredentialFact::Issued(credential))) => {
            _ = wanted.positions.insert(credential.account.position())
        }
        Some(Fact::Group(GroupFact::Named(group))) => {
            _ = wanted.topics.insert(Topic::lane(&keycloak_lane(&group.connection)))
        }
        _ => {}
    }
}

pub async fn of(plot: &Found, search: &mut Search<'_>) -> Result<Found> {
    let (mut referred, mut named) = (Wanted::default(), Wanted::default());
    let look = |entry: &Entry, fact: Option<&Fact>| {
        add_references(&mut referred, entry, fact);
        named.ids.extend(fact.into_iter().flat_map(Timeline::names_needed).map(|(kind, id)| (kind, id.into())));
        Ok(())
    };
    search.read(plot, look).await?;

    let mut found = Found::new();
    for _ in 0..2 {
        let wanted = std::mem::take(&mut referred);
        search.fetch(&wanted, &mut found, |entry, fact| add_references(&mut referred, entry, fact)).await?;
    }

    let mut causes = Wanted::default();
    let keep = |entry: &Entry, fact: Option<&Fact>| {
        if gives_a_name(fact) || is_suspension(fact) {
            found.insert(entry.position);
        }
        if is_suspension(fact) && !plot.contains(&entry.position) {
            causes.positions.insert(entry.cause);
        }
    };
    let (most, abridged) = (search.most, search.abridged);
    search.most = most.saturating_mul(4);
    search.fetch(&named, &mut Found::new(), keep).await?;
    (search.most, search.abridged) = (most, abridged);

    if !causes.positions.is_empty() {
        search.fetch(&causes, &mut found, |_, _| {}).await?;
    }
    Ok(found)
}
