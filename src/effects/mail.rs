//! The mail about a new membership.

use std::time::Duration;

use lettre::message::{Mailbox, MultiPart};
use lettre::transport::smtp::SMTP_PORT;
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use minijinja::{Environment, UndefinedBehavior, context};
use url::Url;

use super::breaker::Breaker;
use super::transport::root_cause;
use super::{Failure, Fault, Service};
use crate::config::{self, ConfigError};
use crate::domain::ids::{JobId, Text};
use crate::domain::operations::MembershipMail;
use crate::domain::time::Timestamp;

const ANSWER_WITHIN: Duration = Duration::from_secs(20);
/// As long as mail servers go on trying.
const GIVE_UP_AFTER: Duration = Duration::from_hours(3 * 24);
const CURE_FOR_PLAINTEXT: &str = "; a password is sent without TLS only with smtp.allow_plaintext_password";
const TEMPLATES: [(&str, &str); 3] = [
    ("membership_subject.txt", include_str!("../../templates/mail/membership_subject.txt")),
    ("membership_message.txt", include_str!("../../templates/mail/membership_message.txt")),
    ("membership_message.html", include_str!("../../templates/mail/membership_message.html")),
];

pub struct Mailer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
    support_email: String,
    templates: Environment<'static>,
    breaker: Breaker,
}

/// How the work on one mail ends.
#[derive(Debug)]
pub enum Mailed {
    Sent,
    /// It could never be sent, for this reason.
    GivenUp(Text),
}

impl Mailer {
    /// Tries the templates in both wordings, so that a fault in one shows at the start.
    pub fn new(config: &config::Smtp) -> Result<Self, ConfigError> {
        let transport = AsyncSmtpTransport::<Tokio1Executor>::from_url(&protected_url(config));
        let transport = transport.map_err(|_| {
            ConfigError(
                "smtp.url: must be like smtps://user:password@host, smtp://host:587?tls=required or smtp://host:25"
                    .into(),
            )
        })?;
        let mut mailer = Self {
            transport: transport.timeout(Some(ANSWER_WITHIN)).build(),
            from: config.from.parse().map_err(|error| ConfigError(format!("smtp.from: {error}")))?,
            support_email: config.support_email.clone(),
            templates: Environment::new(),
            breaker: Breaker::new(2),
        };
        let config_error = |fault: String| ConfigError(format!("smtp.templates_dir: {fault}"));
        if let Some(folder) = config.templates_dir.as_ref().filter(|folder| !folder.is_dir()) {
            return Err(config_error(format!("{} is not a folder", folder.display())));
        }
        mailer.templates.set_undefined_behavior(UndefinedBehavior::Strict);
        for (name, built_in) in TEMPLATES {
            // Templates that were written for Waldur are found under the names that they have there.
            let names = [name.to_owned(), name.replace("membership_", "keycloak_membership_notification_")];
            let own = config
                .templates_dir
                .iter()
                .flat_map(|folder| names.each_ref().map(|name| folder.join(name)))
                .find(|path| path.exists());
            let source = own
                .map_or(Ok(built_in.to_owned()), |path| crate::decoding::read_text(&path))
                .map_err(|error| config_error(format!("{name}: {error}")))?;
            mailer.templates.add_template_owned(name, source).map_err(|error| config_error(error.to_string()))?;
        }
        for user_exists in [true, false] {
            mailer
                .render(&MembershipMail { user_exists, ..MembershipMail::default() })
                .map_err(|error| config_error(error.to_string()))?;
        }
        Ok(mailer)
    }

    /// The subject, the text and the HTML, in which values are escaped.
    fn render(&self, mail: &MembershipMail) -> Result<[String; 3], minijinja::Error> {
        let values = context! {
            username => mail.username.as_str(),
            offering_name => mail.offering_name.as_str(),
            resource_name => mail.resource_name.as_str(),
            role => mail.role.as_str(),
            user_exists => mail.user_exists,
            sync_frequency_minutes => mail.sync_frequency_minutes,
            support_email => self.support_email.as_str(),
        };
        let [subject, text, html] =
            TEMPLATES.map(|(name, _)| self.templates.get_template(name)?.render(values.clone()));
        let one_line = subject?
            .split(|letter: char| letter.is_control() || letter.is_whitespace())
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join(" ");
        Ok([one_line, text?, html?])
    }

    pub async fn send(&self, id: JobId, mail: &MembershipMail, now: Timestamp) -> Result<Mailed, Failure> {
        let Ok(to) = mail.to.parse() else {
            return Ok(Mailed::GivenUp(format!("{:?} is not a mail address", mail.to).into()));
        };
        let [subject, text, html] = match self.render(mail) {
            Ok(parts) => parts,
            Err(error) => {
                return Ok(Mailed::GivenUp(format!("the template cannot be filled in for it: {error}").into()));
            }
        };
        // A retry has the same id, so that a mail which is sent twice is shown once.
        let builder = Message::builder()
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .from(self.from.clone())
            .to(Mailbox::new(None, to));
        let message = match builder.subject(subject).multipart(MultiPart::alternative_plain_html(text, html)) {
            Ok(message) => message,
            Err(error) => return Ok(Mailed::GivenUp(error.to_string().into())),
        };
        let _permit = self.breaker.acquire().await?;
        let Err(failure) = answered(self.transport.send(message)).await else { return Ok(Mailed::Sent) };
        match failure.fault {
            Fault::Refused => Ok(Mailed::GivenUp(failure.message)),
            // If the server lacks nothing for a probe, it lacks something that this mail alone needs.
            Fault::Denied if self.probe().await.is_ok() => Ok(Mailed::GivenUp(failure.message)),
            _ if now.since(id.time()) > GIVE_UP_AFTER => {
                Ok(Mailed::GivenUp(format!("after three days, {failure}").into()))
            }
            _ => Err(failure),
        }
    }
}

/// Makes STARTTLS mandatory where a password would otherwise be sent in clear, or could be made to.
fn protected_url(config: &config::Smtp) -> String {
    match Url::parse(config.url.expose()) {
        Ok(mut url) if url.scheme() == "smtp" && url.password().is_some() && !config.allow_plaintext_password.0 => {
            // The default port would change along with the mode.
            if url.port().is_none() && !url.query_pairs().any(|(key, _)| key == "tls") {
                let _ = url.set_port(Some(SMTP_PORT));
            }
            url.set_query(Some("tls=required"));
            url.into()
        }
        _ => config.url.expose().to_owned(),
    }
}

async fn answered<T>(call: impl Future<Output = Result<T, lettre::transport::smtp::Error>>) -> Result<T, Failure> {
    let result = tokio::time::timeout(ANSWER_WITHIN, call)
        .await
        .map_err(|_| Failure::new(Fault::Outage, "the mail server did not answer"))?;
    result.map_err(|error| match error.status().map(u16::from) {
        Some(code @ 530..540) => {
            Failure::new(Fault::BadLogin, format!("the mail server refused Tenure's login ({code}): check smtp.url"))
        }
        Some(code @ 500..) => Failure::new(Fault::Refused, format!("the mail server refused the mail ({code})")),
        Some(code) => Failure::new(Fault::Outage, format!("the mail server put the mail off ({code})")),
        None if error.is_client() => {
            let lack = root_cause(&error);
            let cure = if lack.contains("STARTTLS") { CURE_FOR_PLAINTEXT } else { "" };
            Failure::new(Fault::Denied, format!("the mail server lacks what Tenure needs: {lack}{cure}"))
        }
        None => Failure::new(Fault::Outage, format!("the mail server cannot be reached: {}", root_cause(&error))),
    })
}

#[async_trait::async_trait]
impl Service for Mailer {
    fn breaker(&self) -> &Breaker {
        &self.breaker
    }

    async fn probe(&self) -> Result<(), Failure> {
        answered(self.transport.test_connection()).await.map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::ids::{RecordId, Serial};

    #[tokio::test]
    async fn a_mail_that_has_failed_for_three_days_is_given_up() {
        let unused = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let url = format!("smtp://{unused}").as_str().into();
        let mailer = Mailer::new(&config::Smtp { url, from: "t@example.org".into(), ..Default::default() }).unwrap();
        let (mail, queued) =
            (MembershipMail { to: "mira@example.org".into(), ..MembershipMail::default() }, Timestamp::default());
        let after = async |hours| {
            mailer.send(JobId::from_serial(Serial::new(1, queued)), &mail, queued + Duration::from_hours(hours)).await
        };
        assert_eq!(after(71).await.unwrap_err().fault, Fault::Outage);
        let Mailed::GivenUp(reason) = after(73).await.unwrap() else { panic!("it was sent") };
        assert!(reason.starts_with("after three days, the mail server cannot be reached"));
    }

    #[test]
    fn the_mail_in_both_wordings() {
        let (url, support_email) = ("smtp://127.0.0.1".into(), "help@example.org".into());
        let config = config::Smtp { url, from: "t@example.org".into(), support_email, ..Default::default() };
        let mail = |user_exists| MembershipMail {
            to: "mira@example.org".into(),
            username: "mira".into(),
            offering_name: "HPC <big>".into(),
            resource_name: "Ice".into(),
            role: "Member".into(),
            user_exists,
            sync_frequency_minutes: 15,
        };
        let parts = [true, false].map(|exists| Mailer::new(&config).unwrap().render(&mail(exists)).unwrap());
        insta::assert_snapshot!(parts.concat().join("\n--------\n"));
    }
}
