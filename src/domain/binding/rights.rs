//! Who has which right where, and who may read that.

use std::collections::BTreeMap;

use super::{BindingView, Right, Subject};
use crate::domain::catalog::Scope;
use crate::domain::ids::{ProjectId, Text};
use crate::domain::rights::{Caller, Intent};
use crate::domain::table::By;
use crate::domain::{Refusal, State};

impl State {
    /// Reading bindings takes the admin role, which here an account may have too.
    pub fn visible_bindings(&self, caller: &Caller, project: &str) -> Result<Vec<BindingView>, Refusal> {
        let project = self.project_for(caller, project, Intent::View)?;
        if !self.is_admin(caller, &Scope::Project(project.clone())) {
            return Err(Refusal::forbidden("this needs the admin role in the project"));
        }
        Ok(self.bindings.find(By::Project(&project)).map(|binding| self.binding_view(binding)).collect())
    }

    /// The highest right of everyone who has a platform role or a binding in a project or its
    /// organization, by their name and their [`Subject::kind`].
    pub fn rights_in(&self, project: &ProjectId) -> BTreeMap<(Text, &'static str), Right> {
        let mut highest = BTreeMap::new();
        let mut add = |subject: &Subject, right: Right| {
            let best: &mut Right = highest.entry((self.subject_name(subject), subject.kind())).or_default();
            *best = right.max(*best);
        };

        for scope in self.scopes_from(&Scope::Project(project.clone())) {
            let Some(within) = scope.lookup() else { continue };
            for (user, held) in self.roles_held_in(&scope) {
                add(&Subject::User(user.clone()), self.right_of_role(&held.role));
            }
            for binding in self.bindings.find(within) {
                add(&binding.subject, binding.right);
            }
        }
        highest
    }

    /// The caller's right in each scope where a platform role or a binding names them.
    pub fn rights_of(&self, caller: &Caller) -> BTreeMap<Scope, Right> {
        let bound = |by| self.bindings.find(by).map(|binding| &binding.scope);
        let scopes: Vec<&Scope> = match caller {
            Caller::Operator | Caller::Stranger(_) => Vec::new(),
            Caller::Person(id) => self.roles_of(id).map(|held| &held.scope).chain(bound(By::User(id))).collect(),
            Caller::Account(serial) => bound(By::AccountGroup).chain(bound(By::Holder(*serial))).collect(),
        };
        scopes.into_iter().filter_map(|scope| Some((scope.clone(), self.right(caller, scope)?))).collect()
    }

    /// A caller may ask an access review about themselves, and about others in a namespace where they have a role.
    pub fn may_ask_about(&self, caller: &Caller, user: &str, namespace: &str) -> Result<(), Refusal> {
        if self.name_of(caller) != user && !self.may_view(caller, &self.scope_in(namespace)) {
            return Err(Refusal::forbidden("asking about someone else needs a role in the namespace"));
        }
        Ok(())
    }

    /// A repository of a container registry belongs to the project that its first segment names.
    pub fn right_to_repository(&self, caller: &Caller, repository: &str) -> Option<Right> {
        let (namespace, _) = repository.split_once('/')?;
        self.right(caller, &Scope::Project(self.project_in(namespace)?.id.clone()))
    }
}
