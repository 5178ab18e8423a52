//! Reading and making the files that hold keys. `setting` is the config key that an error names.

use std::io::Write;
use std::path::Path;

use tempfile::NamedTempFile;

use crate::config::ConfigError;

/// `None` if there is no such file.
pub fn read<T>(
    setting: &str,
    path: &Path,
    rule: &str,
    parse: impl FnOnce(&[u8]) -> Option<T>,
) -> Result<Option<T>, ConfigError> {
    match std::fs::read(path) {
        Ok(bytes) => {
            parse(&bytes).map(Some).ok_or_else(|| ConfigError(format!("{setting}: {} {rule}", path.display())))
        }
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(ConfigError(format!("{setting}: {}: {error}", path.display()))),
    }
}

/// A new file in the same folder, with mode 0600.
pub fn beside(path: &Path) -> std::io::Result<NamedTempFile> {
    NamedTempFile::new_in(path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new(".")))
}

/// The file appears whole, and never replaces one that another replica has just made.
pub fn create(setting: &str, path: &Path, contents: &str) -> Result<(), ConfigError> {
    let written = || {
        let mut file = beside(path)?;
        file.write_all(contents.as_bytes())?;
        file.as_file().sync_all()?;
        file.persist_noclobber(path).map(drop).or_else(|error| if path.exists() { Ok(()) } else { Err(error.error) })
    };
    written().map_err(|error: std::io::Error| {
        ConfigError(format!("{setting}: cannot write {}: {}", path.display(), error.kind()))
    })
}
