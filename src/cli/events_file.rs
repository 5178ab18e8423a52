//! The file of events, or the table, that `ingest`, `publish` and `reconcile` take.

use std::path::Path;

use anyhow::{Context as _, Result};
use encoding_rs::Encoding;

use super::output::note;
use crate::audit::progress;
use crate::domain::ids::Text;
use crate::ingest::items::Items;
use crate::ingest::reconcile::source_named;
use crate::ingest::table::{self, Opened};

#[derive(clap::Args, Default)]
pub struct FileOptions {
    /// The source that speaks here. `ingest` and `publish` give it to events that name none
    #[arg(long, value_name = "NAME", value_parser = source_named)]
    pub source: Option<Text>,
    /// Send no mail about what these events grant
    #[arg(long)]
    pub no_mail: bool,
    /// A table's encoding, such as windows-1250 [default: Unicode, else Windows-1252]
    #[arg(long, value_name = "NAME", value_parser = table::encoding_named)]
    pub encoding: Option<&'static Encoding>,
}

impl FileOptions {
    /// `-` is standard input.
    pub fn open(&self, path: &Path) -> Result<Items> {
        let open = || {
            if path == Path::new("-") {
                return table::open(std::io::stdin(), self.encoding);
            }
            let file = std::fs::File::open(path)?;
            table::open(progress(file.metadata()?.len()).wrap_read(file), self.encoding)
        };
        let Opened { mut items, warnings } = open().with_context(|| format!("cannot read {}", path.display()))?;
        warnings.iter().for_each(|warning| note(format!("warning: {}: {warning}", path.display())));
        items.require_an_event().with_context(|| format!("nothing was taken from {}", path.display()))?;
        Ok(items)
    }

    /// With `--source` and `--no-mail` written into each envelope, so that they travel with it.
    pub fn open_marked(&self, path: &Path) -> Result<Items> {
        let source = self.source.as_ref().map(|name| ("source", name.as_str().into()));
        let marks = source.into_iter().chain(self.no_mail.then(|| ("nomail", true.into())));
        Ok(self.open(path)?.with_defaults(marks.collect()))
    }
}
