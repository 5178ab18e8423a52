//! Reading an offering's Unix directory, which first gives a number to whoever lacks one.

use super::{App, Result};
use crate::domain::ids::{OfferingId, ResourceId};
use crate::domain::input::Command;
use crate::domain::people::Directory;
use crate::domain::rights::Caller;
use crate::writer::Unavailable;

/// People may go on arriving between numbering and reading.
const MOST_TRIES: usize = 8;

/// With a `resource`, the part that belongs to it.
pub async fn read(app: &App, caller: &Caller, offering: OfferingId, resource: Option<ResourceId>) -> Result<Directory> {
    for _ in 0..MOST_TRIES {
        let (offering, resource) = (offering.clone(), resource.clone());
        let directory = app.look(caller, move |state, caller| {
            state.visible_offering(caller, &offering)?;
            Ok(state.directory(&offering, resource.as_ref()))
        });

        let directory = directory.await?;
        if directory.unnumbered.is_empty() {
            return Ok(directory);
        }
        app.record(caller, Command::AssignNumbers { holders: directory.unnumbered }).await?;
    }
    Err(Unavailable::Busy.into())
}
