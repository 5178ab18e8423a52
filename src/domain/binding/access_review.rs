//! Answering another system that asks whether someone may do something, in Kubernetes' terms.

use super::Right;
use crate::domain::State;
use crate::domain::account::is_account_name;
use crate::domain::catalog::Scope;
use crate::domain::ids::canonical;
use crate::domain::rights::Caller;
use crate::domain::table::By;

/// Anyone may read these, and writing them manages who has access.
const DIRECTORY: [&str; 7] = ["users", "groups", "serviceaccounts", "roles", "clusterroles", "namespaces", "projects"];
/// These are for admins even to read.
const GRANTS: [&str; 5] = ["tokens", "credentials", "bindings", "rolebindings", "clusterrolebindings"];

/// These bound a tenant, so the tenant's own admins only read them.
const BOUNDS: [&str; 2] = ["resourcequotas", "limitranges"];

#[derive(Clone, Debug, Default)]
pub struct Question {
    pub user: String,
    /// Empty if the asker does not know it.
    pub uid: String,
    /// Empty for the whole cluster, which only rights in the system reach.
    pub namespace: String,
    pub verb: String,
    pub resource: String,
    pub subresource: String,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Ruling {
    Allowed,
    /// Tenure gives no such right. Another authorizer may.
    NoOpinion(String),
    Denied(String),
}

impl Question {
    fn reads(&self) -> bool {
        matches!(self.verb.as_str(), "get" | "list" | "watch")
            && !matches!(self.subresource.as_str(), "exec" | "attach" | "portforward" | "proxy")
    }

    /// The right that it takes, and whether an account may do it at all.
    fn takes(&self) -> (Right, bool) {
        let reads = self.reads();
        match self.resource.as_str() {
            _ if matches!(self.verb.as_str(), "impersonate" | "bind" | "escalate" | "*") => (Right::Admin, false),
            resource if resource == "*" || !reads && DIRECTORY.contains(&resource) => (Right::Admin, false),
            resource if GRANTS.contains(&resource) => (Right::Admin, reads),
            "secrets" => (Right::Edit, reads),
            _ => (if reads { Right::View } else { Right::Edit }, true),
        }
    }
}

impl State {
    /// An account's groups are worked out here, not taken from the asker, who may have cached them.
    pub fn review_access(&self, question: &Question) -> Ruling {
        let scope = match self.scope_in(&question.namespace) {
            Scope::System if !question.namespace.is_empty() => {
                return Ruling::NoOpinion("Tenure has no such namespace".into());
            }
            _ if !question.reads() && BOUNDS.contains(&question.resource.as_str()) => Scope::System,
            scope => scope,
        };
        let (needed, open_to_accounts) = question.takes();
        let right = if is_account_name(&question.user) {
            let account = self
                .account_called(&question.user)
                .filter(|account| question.uid.is_empty() || canonical(&question.uid) == account.id.as_str());
            let Some(account) = account else { return Ruling::NoOpinion("Tenure has no such account".into()) };
            if !open_to_accounts {
                return Ruling::Denied(
                    "a service account never manages users, accounts, credentials or bindings".into(),
                );
            }
            let creates_resource = question.verb == "create" && question.resource == "resources";
            if creates_resource
                && let Some(quota) = account.max_resources
                && self.resources.find(By::Account(&account.id)).count() >= quota as usize
            {
                return Ruling::Denied(format!("the account has reached its quota of {quota} resources"));
            }
            self.right(&Caller::Account(account.serial), &scope)
        } else {
            match self.user_called(&question.user) {
                Ok(Some(user)) => self.right(&Caller::Person(user.profile.id.clone()), &scope),
                Ok(None) => self.right_of_username(&question.user, &scope),
                Err(_) => None,
            }
        };
        if right >= Some(needed) {
            Ruling::Allowed
        } else {
            Ruling::NoOpinion(format!("this takes the {} role", needed.as_str()))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::scenario::*;

    #[test]
    fn each_role_allows_what_it_should_and_an_account_never_manages() {
        let mut world = given([]);
        let accounts = [Right::View, Right::Edit, Right::Admin].map(|right| {
            world.local_account("glacier", right.as_str());
            let name = format!("system:serviceaccount:glacier-slug:{}", right.as_str());
            world.bind("tundra", &name, right);
            name
        });
        world.bind("tundra", "olga", Right::Admin);
        for (verb, resource, subresource, expected) in [
            ("get", "pods", "", [true, true, true, true]),
            ("list", "roles", "", [true, true, true, true]),
            ("get", "pods", "exec", [false, true, true, true]),
            ("delete", "pods", "", [false, true, true, true]),
            ("get", "resourcequotas", "", [true, true, true, true]),
            ("delete", "resourcequotas", "", [false, false, false, false]),
            ("get", "secrets", "", [false, true, true, true]),
            ("list", "rolebindings", "", [false, false, true, true]),
            ("create", "rolebindings", "", [false, false, false, true]),
            ("create", "serviceaccounts", "token", [false, false, false, true]),
            ("impersonate", "userextras", "", [false, false, false, true]),
        ] {
            let allowed = |user: &str| {
                let question = Question {
                    user: user.into(),
                    namespace: "tundra-slug".into(),
                    verb: verb.into(),
                    resource: resource.into(),
                    subresource: subresource.into(),
                    ..Question::default()
                };
                world.state.review_access(&question) == Ruling::Allowed
            };
            assert_eq!([&accounts[0], &accounts[1], &accounts[2], "olga"].map(allowed), expected, "{verb} {resource}");
        }
    }
}
