//! An OpenLDAP server on loopback, and the settings that federate a realm with it.
//! Keycloak's contract tests use it too.

use std::fs::File;
use std::io::Write;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::{Value, json};

/// Everyone's.
pub const PASSWORD: &str = "password";
const ADMIN: &str = "cn=admin,dc=test";

pub struct Slapd {
    folder: tempfile::TempDir,
    port: u16,
    server: Option<Child>,
}

fn person(name: &str) -> String {
    format!(
        "dn: uid={name},ou=people,dc=test\nobjectClass: inetOrgPerson\nuid: {name}\ncn: First\nsn: Last\n\
         mail: {name}@example.org\nuserPassword: {PASSWORD}\n\n"
    )
}

/// Keycloak takes each setting of a component as a list.
fn settings(settings: Value) -> Value {
    settings.as_object().unwrap().iter().map(|(key, value)| (key.clone(), json!([value]))).collect()
}

impl Slapd {
    pub async fn with_people(port: u16, names: &[impl AsRef<str>]) -> Self {
        let root = std::env::var("TEST_OPENLDAP_ROOT").expect("TEST_OPENLDAP_ROOT is not set: run scripts/test");
        let folder = tempfile::tempdir().unwrap();
        let schemas =
            ["core", "cosine", "inetorgperson"].map(|name| format!("include {root}/etc/ldap/schema/{name}.schema"));
        let config = format!(
            "{}\nmodulepath {root}/usr/lib/ldap\nmoduleload back_mdb\nsizelimit unlimited\n\
             database mdb\ndbnosync\ndirectory {}\nsuffix dc=test\nrootdn {ADMIN}\nrootpw {PASSWORD}\n\
             index objectClass,uid,entryUUID eq\n",
            schemas.join("\n"),
            folder.path().display()
        );
        std::fs::write(folder.path().join("slapd.conf"), config).unwrap();

        let mut slapd = Self { folder, port, server: None };
        slapd.start().await;
        slapd.modify("dn: dc=test\nobjectClass: domain\ndc: test\n");
        for unit in ["people", "groups"] {
            slapd.modify(&format!("dn: ou={unit},dc=test\nobjectClass: organizationalUnit\nou: {unit}\n"));
        }
        slapd.add(names);
        slapd
    }

    fn url(&self) -> String {
        format!("ldap://127.0.0.1:{}", self.port)
    }

    pub async fn start(&mut self) {
        let log = self.folder.path().join("log");
        // With a debug level it stays in the foreground.
        let mut command = Command::new("slapd");
        command.args(["-d", "none", "-f", "slapd.conf", "-h", &self.url()]).current_dir(self.folder.path());
        self.server = Some(command.stderr(File::create(&log).unwrap()).spawn().expect("no slapd: run scripts/test"));
        for _ in 0..1200 {
            if std::net::TcpStream::connect(("127.0.0.1", self.port)).is_ok() {
                return;
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        panic!("slapd does not listen: {}", std::fs::read_to_string(log).unwrap());
    }

    pub fn stop(&mut self) {
        if let Some(mut server) = self.server.take() {
            let _ = server.kill();
            let _ = server.wait();
        }
    }

    fn modify(&self, ldif: &str) {
        let mut command = Command::new("ldapmodify");
        command.args(["-a", "-x", "-H", &self.url(), "-D", ADMIN, "-w", PASSWORD]);
        let mut client = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        client.stdin.take().unwrap().write_all(ldif.as_bytes()).unwrap();
        assert!(client.wait().unwrap().success(), "{ldif}");
    }

    pub fn add(&self, names: &[impl AsRef<str>]) {
        self.modify(&names.iter().map(|name| person(name.as_ref())).collect::<String>());
    }

    pub fn delete(&self, name: &str) {
        self.modify(&format!("dn: uid={name},ou=people,dc=test\nchangetype: delete\n"));
    }

    /// The provider, with `id`, and its group mapper in `mode`: `READ_ONLY`, `IMPORT` or `LDAP_ONLY`.
    pub fn components(&self, id: &str, mode: &str, imports: bool) -> [Value; 2] {
        let provider = json!({
            "id": id,
            "name": "ldap",
            "providerId": "ldap",
            "providerType": "org.keycloak.storage.UserStorageProvider",
            "config": settings(json!({
                "vendor": "other",
                "connectionUrl": self.url(),
                "bindDn": ADMIN,
                "bindCredential": PASSWORD,
                "usersDn": "ou=people,dc=test",
                "userObjectClasses": "inetOrgPerson",
                "usernameLDAPAttribute": "uid",
                "rdnLDAPAttribute": "uid",
                "uuidLDAPAttribute": "entryUUID",
                "editMode": if mode == "LDAP_ONLY" { "WRITABLE" } else { "READ_ONLY" },
                "importEnabled": imports.to_string(),
                "syncRegistrations": "false",
            })),
        });
        let mapper = json!({
            "name": "groups",
            "parentId": id,
            "providerId": "group-ldap-mapper",
            "providerType": "org.keycloak.storage.ldap.mappers.LDAPStorageMapper",
            "config": settings(json!({
                "mode": mode,
                "groups.dn": "ou=groups,dc=test",
                "group.name.ldap.attribute": "cn",
                "group.object.classes": "groupOfNames",
                "preserve.group.inheritance": "true",
                "membership.ldap.attribute": "member",
                "user.roles.retrieve.strategy": "LOAD_GROUPS_BY_MEMBER_ATTRIBUTE",
            })),
        });
        [provider, mapper]
    }
}

impl Drop for Slapd {
    fn drop(&mut self) {
        self.stop();
    }
}
