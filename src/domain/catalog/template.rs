//! Group name templates: `$variable`, `${variable}` and `$$`.

use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::domain::ids::Text;

/// What a variable describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entity {
    Offering,
    Organization,
    Resource,
    Project,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variable {
    Id(Entity),
    Name(Entity),
    Slug(Entity),
    Role,
    Scope,
}

const VARIABLES: [(&str, Variable); 14] = [
    ("offering_uuid", Variable::Id(Entity::Offering)),
    ("offering_name", Variable::Name(Entity::Offering)),
    ("offering_slug", Variable::Slug(Entity::Offering)),
    ("organization_uuid", Variable::Id(Entity::Organization)),
    ("organization_name", Variable::Name(Entity::Organization)),
    ("organization_slug", Variable::Slug(Entity::Organization)),
    ("resource_uuid", Variable::Id(Entity::Resource)),
    ("resource_name", Variable::Name(Entity::Resource)),
    ("resource_slug", Variable::Slug(Entity::Resource)),
    ("project_uuid", Variable::Id(Entity::Project)),
    ("project_name", Variable::Name(Entity::Project)),
    ("project_slug", Variable::Slug(Entity::Project)),
    ("role_name", Variable::Role),
    ("scope_id", Variable::Scope),
];

/// A template whose every variable is known. An empty one stands for the default names.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(inline)]
pub struct Template(#[schemars(with = "String")] Text);

impl Template {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn uses(&self, entity: Entity) -> bool {
        let mut is_used = false;
        self.render(|variable| {
            is_used |=
                matches!(variable, Variable::Id(own) | Variable::Name(own) | Variable::Slug(own) if own == entity);
            Text::default()
        });
        is_used
    }

    /// A stored template that this version cannot expand gives no name, so the default one is used.
    pub fn render(&self, value_of: impl FnMut(Variable) -> Text) -> String {
        expand(&self.0, value_of).unwrap_or_default()
    }
}

fn expand(template: &str, mut value_of: impl FnMut(Variable) -> Text) -> Result<String, String> {
    let mut name = String::new();
    let mut rest = template;
    while let Some((literal, after)) = rest.split_once('$') {
        name.push_str(literal);
        if let Some(after) = after.strip_prefix('$') {
            name.push('$');
            rest = after;
            continue;
        }
        let (word, after) = match after.strip_prefix('{') {
            Some(braced) => {
                braced.split_once('}').ok_or_else(|| format!("the template {template:?} does not close its ${{"))?
            }
            None => after.split_at(
                after.find(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_').unwrap_or(after.len()),
            ),
        };
        let (_, variable) =
            VARIABLES.iter().find(|(known, _)| *known == word).ok_or_else(|| unknown(template, word))?;
        name.push_str(&value_of(*variable));
        rest = after;
    }
    Ok(name + rest)
}

fn unknown(template: &str, word: &str) -> String {
    let names = VARIABLES.map(|(name, _)| name);
    let hint = match names.iter().find(|name| word.starts_with(*name)) {
        Some(name) => format!("write ${{{name}}} where a letter or _ follows"),
        None if word.is_empty() => "write $$ for a dollar sign".to_owned(),
        None => format!("the variables are {}", names.join(", ")),
    };
    format!("the template {template:?} has the unknown variable ${word}: {hint}")
}

impl FromStr for Template {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        expand(text, |_| Text::default())?;
        Ok(Self(text.trim().into()))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::domain::scenario::seeded;

    #[test]
    fn a_fault_names_the_variable_and_the_cure() {
        let error = |text: &str| text.parse::<Template>().unwrap_err();
        assert!(error("$offering_slug_$role_name").contains("write ${offering_slug}"));
        assert!(error("$colour").contains("unknown variable $colour"));
        assert!(error("5$").contains("write $$"));
        assert!(error("${role_name").contains("does not close"));
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn escaped_text_and_values_come_out_as_they_went_in(text in "\\PC*", value in "\\PC*", index in 0..14usize) {
            let escaped = text.replace('$', "$$");
            let template: Template = format!("<{escaped}${{{}}}", VARIABLES[index].0).parse().unwrap();
            prop_assert_eq!(template.render(|_| value.as_str().into()), format!("<{text}{value}"));
        }

        #[test]
        fn whatever_is_accepted_renders(text in "(\\$|\\{|\\}|role_name|scope_id|é| |_){0,8}") {
            if let Ok(template) = text.parse::<Template>() {
                prop_assert!(template.render(|_| Text::default()).len() <= text.len());
            }
        }
    }
}
