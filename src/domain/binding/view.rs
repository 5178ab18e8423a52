//! A binding as lists show it.

use serde::Serialize;

use super::Binding;
use crate::domain::State;
use crate::domain::ids::{BindingId, Text};
use crate::domain::time::Timestamp;

#[derive(Clone, Debug, Default, PartialEq, Serialize, schemars::JsonSchema)]
pub struct BindingView {
    #[schemars(with = "String")]
    pub id: BindingId,
    pub subject: Text,
    /// `user`, `account` or `group`.
    pub subject_type: &'static str,
    pub role: &'static str,
    pub scope_type: &'static str,
    pub scope: Text,
    pub created: Timestamp,
    pub state: &'static str,
}

impl State {
    pub fn binding_view(&self, binding: &Binding) -> BindingView {
        BindingView {
            id: binding.id,
            subject: self.subject_name(&binding.subject),
            subject_type: binding.subject.kind(),
            role: binding.right.as_str(),
            scope_type: binding.scope.kind(),
            scope: binding.scope.id().into(),
            created: binding.id.time(),
            state: if binding.removed { "removed" } else { "live" },
        }
    }

    pub fn binding_views(&self) -> impl Iterator<Item = BindingView> {
        self.bindings.iter().map(|binding| self.binding_view(binding))
    }
}
